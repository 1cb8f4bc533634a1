"""The methods that find a value function on a model."""

from robustenkf.synthesis.methods.base import Method
from robustenkf.synthesis.methods.lqr import LQR
from robustenkf.synthesis.methods.paper import ParticleEnKF
from robustenkf.synthesis.methods.sqrt import SquareRootEnKF
from robustenkf.synthesis.methods.subspace import SubspaceFilter

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (SubspaceFilter, SquareRootEnKF, ParticleEnKF, LQR)
}
