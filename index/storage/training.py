"""Training the compressed FAISS indexes of a large shard. The settings were chosen with ``benchmarks/scale.py``."""

import math

import faiss

from ...engine.arrays import Array
from .faiss_files import Index

#: Principal components kept of a shingle or a rhythm pattern.
_COMPONENTS = 64
#: Each component of a shingle is scaled by its variance to this power. What all music shares then counts for less.
_WHITENING = -0.3
_MOST_LISTS = 16384
_TRAINING_VECTORS_PER_CENTROID = 40
#: FAISS's code for "cluster with a flat index, then add the centroids to the graph".
_CLUSTER_FLAT = 2


def train_cover_index(shingles: Array, tracks: int) -> Index:
    """Empty inverted lists of 32-byte product codes for a shard of so many `tracks`, from (count, 144) shingles."""
    lists = min(16 * math.isqrt(tracks), _MOST_LISTS, max(1, len(shingles) // 16))
    description = f"PCAR{_COMPONENTS},L2norm,IVF{lists}_HNSW32,PQ{_COMPONENTS // 2}np"
    index = faiss.index_factory(shingles.shape[1], description)

    pca = faiss.downcast_VectorTransform(index.chain.at(0))
    pca.train(shingles)
    # A component that the training tracks lack must not be blown up.
    pca.epsilon = 0.001 * float(faiss.vector_to_array(pca.eigenvalues).max()) + 1e-6
    pca.eigen_power = _WHITENING
    pca.prepare_Ab()

    inverted = faiss.downcast_index(index.index)
    inverted.by_residual = False  # One lookup table then serves all the lists that a vector probes.
    inverted.quantizer_trains_alone = _CLUSTER_FLAT
    inverted.cp.max_points_per_centroid = inverted.pq.cp.max_points_per_centroid = _TRAINING_VECTORS_PER_CENTROID
    inverted.cp.spherical = True
    inverted.cp.niter = 6
    inverted.pq.cp.niter = 8
    inverted.cp.min_points_per_centroid = inverted.pq.cp.min_points_per_centroid = 1  # Else FAISS prints advice.
    index.train(shingles)
    return index


def train_rhythm_index(patterns: Array, tracks: int) -> Index:
    """Empty inverted lists of one byte a component for a shard of so many `tracks`, from (count, values) patterns."""
    components = min(_COMPONENTS, *patterns.shape)
    lists = max(1, math.isqrt(tracks) // 4)
    index = faiss.index_factory(patterns.shape[1], f"PCA{components},IVF{lists},SQ8")
    faiss.extract_index_ivf(index).cp.min_points_per_centroid = 1
    index.train(patterns)
    return index
