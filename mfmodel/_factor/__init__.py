"""The modal, principal and quantile factor models, and all that their results can do."""
