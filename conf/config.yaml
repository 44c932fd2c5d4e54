# Every key and its default is in `dote COMMAND --help`. This folder holds the groups, which set several at once.
defaults:
  - _self_
  - tunnels: null
  - model: price
  - sweep: null
  - experiment: null
