"""Modal factors as a scikit-learn transformer. It needs the extra ``sklearn``."""

from mfmodel._util.messages import import_extra

import_extra("sklearn", "sklearn", "mfmodel.sklearn")

from mfmodel.sklearn._transformer import FactorTransformer  # noqa: E402

__all__ = ["FactorTransformer"]
