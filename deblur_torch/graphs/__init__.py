"""CUDA graphs for loops of fixed length: thousands of small launches, replayed as one.

They are off until `cuda_graphs` switches them on.
"""

from .cache import GraphCache, by_graph, cuda_graphs, graph_outcomes
from .capture import release_gpu_memory

__all__ = ["GraphCache", "by_graph", "cuda_graphs", "graph_outcomes", "release_gpu_memory"]
