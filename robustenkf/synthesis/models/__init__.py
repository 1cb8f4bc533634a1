"""Where the model that is learned on comes from."""

from robustenkf.synthesis.models.base import ModelSource
from robustenkf.synthesis.models.dmdc import DMDc
from robustenkf.synthesis.models.full import FullModel

MODELS: dict[str, type[ModelSource]] = {source.name: source for source in (FullModel, DMDc)}
