# The monthly retraining on Kubernetes. See docs/guides/retraining.md.
# It needs the image of jobs/Dockerfile, and two volume claims: the workspace, and the traffic that is to be appended.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: dote-retrain
spec:
  schedule: "0 3 1 * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 604800  # a run that was missed is made up for within a week
  successfulJobsHistoryLimit: 3
  failedJobsHistoryLimit: 3
  jobTemplate:
    spec:
      activeDeadlineSeconds: 43200
      backoffLimit: 6
      podFailurePolicy:
        rules:
          # Bad data or config does not mend itself. Any other failure is tried again, and resumes.
          - action: FailJob
            onExitCodes: {containerName: retrain, operator: In, values: [2]}
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 120  # to close the MLflow run and stop Ray
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: retrain
              image: dote:0.1.0  # your own build, with its registry
              imagePullPolicy: Never  # remove this once it is set; the bare name on a public registry is not ours
              command: [/bin/sh, -c]
              args:
                - |
                  # Only this shell gets the pod's SIGTERM, and it runs a trap only while it is in `wait`.
                  trap 'kill -TERM $!; wait; exit 130' TERM INT
                  run() { dote "$@" --json & wait $!; }
                  run ingest append=true "dataset=$DATASET" "topology=$TOPOLOGY" "demands=$DEMANDS" &&
                    run retrain "name=$NAME" "dataset=$DATASET" "tracking.uri=$TRACKING_URI"
                  outcome=$?
                  run status "name=$NAME" "tracking.uri=$TRACKING_URI"
                  exit $outcome
              env:
                - {name: NAME, value: wan}
                - {name: DATASET, value: wan}
                - {name: TOPOLOGY, value: /incoming/links.csv}
                - {name: DEMANDS, value: /incoming/demands}
                - {name: TRACKING_URI, value: ""}  # such as http://mlflow:5000; empty is the workspace's own store
                - {name: DOTE_WORKSPACE, value: /workspace}
                - {name: HOME, value: /tmp}
                - {name: USER, value: dote}
                - {name: OMP_NUM_THREADS, value: "2"}
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 8Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: workspace, mountPath: /workspace}
                - {name: incoming, mountPath: /incoming, readOnly: true}
                - {name: scratch, mountPath: /tmp}
          volumes:
            - {name: workspace, persistentVolumeClaim: {claimName: dote-workspace}}
            - {name: incoming, persistentVolumeClaim: {claimName: dote-incoming}}
            - {name: scratch, emptyDir: {}}
