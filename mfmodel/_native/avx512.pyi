from mfmodel._native.portable import *  # noqa: F403
