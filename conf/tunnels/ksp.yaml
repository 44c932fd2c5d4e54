kind: ksp
