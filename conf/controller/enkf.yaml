# The value function comes from the dual EnKF.
name: enkf
