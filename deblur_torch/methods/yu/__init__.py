"""Yu, Chang and Xiao: sparse representation and cross-scale self-similarity on edge patches."""
