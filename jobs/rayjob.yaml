# A sweep on a Ray cluster of its own, for KubeRay. Set the image, the dataset, the bucket and the MLflow server.
# The secret `dote-storage` holds the bucket's credentials, as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: dote-sweep
spec:
  # Each retry gets a new cluster, and resume=true makes it go on from what the bucket holds.
  entrypoint: >-
    dote sweep sweep=paper dataset=geant resume=true
    storage=s3://my-bucket/dote tracking.uri=http://mlflow:5000
    cluster.address=auto cluster.autoscaling=true sweep.at_once=4 cluster.gpus_per_worker=1 cluster.cpus_per_worker=3
  backoffLimit: 2
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head runs the command, and no trials
      template:
        spec:
          containers:
            - name: head
              image: registry.example.com/dote:0.1.0
              envFrom:
                - secretRef:
                    name: dote-storage
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: gpu
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example.com/dote:0.1.0
                envFrom:
                  - secretRef:
                      name: dote-storage
                resources:
                  requests: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
                  limits: {cpu: "4", memory: 16Gi, nvidia.com/gpu: "1"}
