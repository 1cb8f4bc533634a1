# The linear law, learned by the method of the group `enkf`.
name: enkf
