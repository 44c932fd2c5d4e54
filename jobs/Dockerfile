# One image for the head, the workers and scheduled jobs. Build it from the top of the repository:
#
#   docker build --file jobs/Dockerfile --tag dote .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /source/
COPY platform /source/platform
COPY conf /source/conf
COPY datasets/example /source/datasets/example
RUN pip install --no-cache-dir --constraint /source/constraints.txt '/source[postgres,s3]' && rm -r /source

RUN useradd --create-home --uid 1000 dote
USER 1000
WORKDIR /home/dote
# Without this file, a Ray head asks the clouds' metadata addresses who hosts it, even with usage statistics off.
RUN echo '{}' > ray_bootstrap_config.yaml
ENV DOTE_WORKSPACE=/home/dote/workspace RAY_USAGE_STATS_ENABLED=0 MLFLOW_DISABLE_TELEMETRY=true

CMD ["dote", "--help"]
