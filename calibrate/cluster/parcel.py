from .packed_study import PackedStudy as Parcel  # noqa: F401  # FORWARD
