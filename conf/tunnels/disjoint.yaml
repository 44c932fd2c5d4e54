kind: disjoint
