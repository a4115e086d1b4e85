# docs/kubernetes.md has the steps. You must set image.repository, existingSecret, ssh.publicAddress,
# and one of admin.tlsSecret and admin.allowPlainHttp.

image:
  # Where you pushed the image of deploy/Dockerfile.
  repository: ''
  # Default: the chart's appVersion. A digest wins over the tag.
  tag: ''
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# A Secret with the keys "secret-key" (the sealing key) and "admin-token".
existingSecret: ''

# More than one needs a database.
replicas: 1

database:
  # A Secret with the postgres:// URL. Without it, the node uses SQLite on a volume.
  existingSecret: ''
  key: url

# The volume for SQLite. "helm uninstall" keeps it.
persistence:
  size: 20Gi
  # Default: the cluster's. SQLite needs a block device, not NFS.
  storageClass: ''
  existingClaim: ''

# Write "::" in a cluster with IPv6.
listenHost: 0.0.0.0

ssh:
  # What users type, such as gateway.example or gateway.example:2222.
  publicAddress: ''
  containerPort: 2222
  # The addresses of a load balancer that sends PROXY headers. Each of them can claim any source.
  proxyProtocolFrom: []
  service:
    type: LoadBalancer
    port: 22
    # Local keeps the users' addresses. With Cluster, the policy and the audit see those of the cluster's machines.
    externalTrafficPolicy: Local
    loadBalancerSourceRanges: []
    annotations: {}

# The API, the console and the metrics.
admin:
  # A Secret of the type kubernetes.io/tls.
  tlsSecret: ''
  # Without TLS, tokens cross the cluster's network as plain text.
  allowPlainHttp: false
  publicUrl: ''
  containerPort: 8022
  service:
    type: ClusterIP
    port: 8022
    annotations: {}

# The web pages for users. Sign-on needs them.
portal:
  enabled: false
  publicUrl: ''
  tlsSecret: ''
  allowPlainHttp: false
  # The addresses of an ingress controller. Only its X-Forwarded-For counts.
  proxyFrom: []
  # A terminal in the browser. The Ingress must pass WebSockets on.
  terminal: true
  containerPort: 8443
  service:
    type: ClusterIP
    port: 8443
    annotations: {}

# With one of these, a file owns the policy, and the API cannot change it. A change needs no restart.
policy:
  # Use: --set-file policy.text=policy.yaml
  text: ''
  # A ConfigMap with the key "policy.yaml".
  existingConfigMap: ''

# How long a pod that is told to stop still takes logins, while the load balancer learns of it.
stopDelaySeconds: 5
# How long its sessions may go on after that.
drainSeconds: 30

# Any other key of docs/configuration.md. This goes into a ConfigMap, so put no secret here.
config:
  workers: 2

# Secrets to mount. Each key of each is the file /etc/sallyport/secrets/SECRET/KEY.
secretFiles: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

# For the Prometheus Operator.
serviceMonitor:
  enabled: false
  # A Secret with the key "token", from: sallyport tokens create prometheus --role metrics
  tokenSecret: ''
  interval: 15s
  labels: {}
  # With admin.tlsSecret: the "ca" and "serverName" by which Prometheus verifies the pods.
  tlsConfig: {}

resources:
  requests: { cpu: 500m, memory: 512Mi }

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 10022
  runAsGroup: 10022
  fsGroup: 10022
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

podAnnotations: {}
podLabels: {}
# An existing service account, such as one with a role for the archive's bucket.
serviceAccountName: ''
priorityClassName: ''
nodeSelector: {}
tolerations: []
affinity: {}
