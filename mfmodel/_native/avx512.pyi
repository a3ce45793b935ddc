from mfmodel._native.portable import VECTOR_WIDTH as VECTOR_WIDTH
from mfmodel._native.portable import climb as climb
from mfmodel._native.portable import kernel_terms as kernel_terms
from mfmodel._native.portable import tabulate as tabulate
from mfmodel._native.portable import weighted_gram as weighted_gram
