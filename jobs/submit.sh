#!/usr/bin/env bash
# Run a dote command as a Ray job, and follow its log. Every node needs the same version of dote installed.
#
#   RAY_API_SERVER_ADDRESS=http://HEAD:8265 jobs/submit.sh sweep sweep=paper dataset=geant \
#       storage=s3://BUCKET/dote tracking.uri=http://MLFLOW:5000
set -euo pipefail

if [[ $# -eq 0 || -z "${RAY_API_SERVER_ADDRESS:-}" ]]; then
    echo "usage: RAY_API_SERVER_ADDRESS=http://HEAD:8265 $0 COMMAND key=value ..." >&2
    exit 2
fi
exec ray job submit --address "$RAY_API_SERVER_ADDRESS" -- dote "$@" cluster.address=auto
