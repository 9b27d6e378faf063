# docs/operations.md says how to make the two Secrets, reachd-tls and reachd-tokens.
apiVersion: v1
kind: ConfigMap
metadata:
  name: reachd
data:
  # A change here needs a restart.
  reachd.toml: |
    policy = "main.policy"
    data = "/var/lib/reachd/data"
    listen = "0.0.0.0:7447"
    probe_listen = "0.0.0.0:7448"

    [log]
    format = "json"

    [tls]
    certificate = "/run/reachd/tls/tls.crt"
    key = "/run/reachd/tls/tls.key"

    [access]
    tokens = "/run/reachd/tokens/tokens.toml"

    [sinks.console]
    type = "stdout"
  # A change here is put in force by itself. Replace this example before the first start: the log keeps its users.
  main.policy: |
    attribute duty = {pay, approve}
    role Manager
    user alice
    rule Manager can add duty pay to user if not duty has approve
    rule Manager can add duty approve to user if not duty has pay
    invariant four-eyes: never duty has {pay, approve} severity high
---
apiVersion: v1
kind: Service
metadata:
  name: reachd
  labels:
    app.kubernetes.io/name: reachd
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: reachd
  ports:
    - name: grpc
      port: 7447
      targetPort: grpc
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: reachd
spec:
  serviceName: reachd
  # A second replica would keep a second, different log.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: reachd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: reachd
    spec:
      automountServiceAccountToken: false
      # The Service's variables would begin with REACHD_, as the daemon's own do.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: reachd
          image: reachd:0.1.0
          args: [serve, --config, /etc/reachd/reachd.toml]
          ports:
            - name: grpc
              containerPort: 7447
            - name: probes
              containerPort: 7448
          # Ten minutes, for a long log to be replayed.
          startupProbe:
            httpGet: {path: /livez, port: probes}
            periodSeconds: 5
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /livez, port: probes}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: probes}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            # Each question that is being solved may take `solver.memory_mib`.
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # Folders, never subPath: such a mount is not updated, so no new policy or token would arrive.
          volumeMounts:
            - {name: config, mountPath: /etc/reachd, readOnly: true}
            - {name: tls, mountPath: /run/reachd/tls, readOnly: true}
            - {name: tokens, mountPath: /run/reachd/tokens, readOnly: true}
            - {name: data, mountPath: /var/lib/reachd}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: reachd}
        - name: tls
          secret: {secretName: reachd-tls, defaultMode: 0440}
        - name: tokens
          secret: {secretName: reachd-tokens, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
