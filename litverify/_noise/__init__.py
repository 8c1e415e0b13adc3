"""Multi-indices, exact moments, normals, iterated integrals and Chen's lemma."""
