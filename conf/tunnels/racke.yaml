kind: racke
