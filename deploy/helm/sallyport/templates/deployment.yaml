{{- include "sallyport.check" . -}}
{{- $name := include "sallyport.name" . -}}
{{- $sites := splitList " " (include "sallyport.sites" .) -}}
{{- $sqlite := not .Values.database.existingSecret -}}
{{- $hasPolicy := or .Values.policy.text .Values.policy.existingConfigMap -}}
{{- $scheme := ternary "HTTP" "HTTPS" (empty .Values.admin.tlsSecret) -}}
{{- /* What a node gets after its drain, to end the last sessions and store their events. */ -}}
{{- $closingSeconds := 30 -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "sallyport.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    {{- if $sqlite }}
    type: Recreate
    {{- else }}
    type: RollingUpdate
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
    {{- end }}
  selector:
    matchLabels: {{- include "sallyport.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "sallyport.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      {{- /* Settings are read at the start, so new ones need new pods. The policy is watched, and needs none. */}}
      {{- $checksum := dict "checksum/config" (include "sallyport.config" . | sha256sum) }}
      annotations: {{- merge $checksum .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      {{- /* Their variables would start with SALLYPORT_, as the settings do. */}}
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ add .Values.stopDelaySeconds .Values.drainSeconds $closingSeconds }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      {{- range $key, $value := pick .Values "serviceAccountName" "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{- toYaml $value | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- if not $sqlite }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "sallyport.selector" . | nindent 14 }}
      {{- end }}
      containers:
        - name: sallyport
          {{- with .Values.image }}
          {{- if .digest }}
          image: {{ printf "%s@%s" .repository .digest | quote }}
          {{- else }}
          image: {{ printf "%s:%s" .repository (default $.Chart.AppVersion .tag) | quote }}
          {{- end }}
          imagePullPolicy: {{ .pullPolicy }}
          {{- end }}
          args: [serve]
          {{- /* Variables, not arguments, so that a command under "kubectl exec" finds the node too. */}}
          env:
            - name: SALLYPORT_CONFIG
              value: /etc/sallyport/config/sallyport.yaml
            {{- /* The image sets this variable, which would win over the file. */}}
            - name: SALLYPORT_SSH_LISTEN
              value: {{ include "sallyport.listen" (list .Values "ssh") | quote }}
            - name: SALLYPORT_ADMIN_TOKEN
              valueFrom:
                secretKeyRef: { name: {{ quote .Values.existingSecret }}, key: admin-token }
            {{- if $sqlite }}
            {{- /* The top of a volume belongs to root and is open to others. The node makes this directory private. */}}
            - name: SALLYPORT_DATA_DIR
              value: /var/lib/sallyport/data
            {{- else }}
            - name: SALLYPORT_DATABASE
              valueFrom:
                secretKeyRef: { name: {{ quote .Values.database.existingSecret }}, key: {{ quote .Values.database.key }} }
            - name: SALLYPORT_SSH_NODE_ADDRESS
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            {{- end }}
            {{- with .Values.extraEnv }}{{ toYaml . | nindent 12 }}{{ end }}
          ports:
            {{- range prepend $sites "ssh" }}
            - { name: {{ . }}, containerPort: {{ int (get $.Values .).containerPort }} }
            {{- end }}
          {{- /* A restart ends every session, so only a process that has stopped answering gets one. */}}
          startupProbe:
            httpGet: { path: /healthz, port: admin, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: { path: /healthz, port: admin, scheme: {{ $scheme }} }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: admin, scheme: {{ $scheme }} }
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 2
          {{- with int .Values.stopDelaySeconds }}
          lifecycle:
            preStop:
              exec: { command: [sleep, {{ quote . }}] }
          {{- end }}
          securityContext: {{- toYaml .Values.securityContext | nindent 12 }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          {{- /* No subPath: such a file is never updated, and the node reads the policy and the sealing key again. */}}
          volumeMounts:
            - { name: config, mountPath: /etc/sallyport/config, readOnly: true }
            - { name: sealing-key, mountPath: /etc/sallyport/sealing-key, readOnly: true }
            - { name: tmp, mountPath: /tmp }
            {{- if $sqlite }}
            - { name: data, mountPath: /var/lib/sallyport }
            {{- end }}
            {{- if $hasPolicy }}
            - { name: policy, mountPath: /etc/sallyport/policy, readOnly: true }
            {{- end }}
            {{- range $sites }}
            {{- if (get $.Values .).tlsSecret }}
            - { name: {{ . }}-tls, mountPath: /etc/sallyport/{{ . }}-tls, readOnly: true }
            {{- end }}
            {{- end }}
            {{- range $index, $secret := .Values.secretFiles }}
            - { name: secret-{{ $index }}, mountPath: /etc/sallyport/secrets/{{ $secret }}, readOnly: true }
            {{- end }}
            {{- with .Values.extraVolumeMounts }}{{ toYaml . | nindent 12 }}{{ end }}
      {{- $ownerAndGroupRead := 0440 }}
      volumes:
        - name: config
          configMap: { name: {{ $name }} }
        - name: sealing-key
          secret:
            secretName: {{ quote .Values.existingSecret }}
            defaultMode: {{ $ownerAndGroupRead }}
            items: [{ key: secret-key, path: secret.key }]
        - name: tmp
          emptyDir: {}
        {{- if $sqlite }}
        - name: data
          persistentVolumeClaim: { claimName: {{ default $name .Values.persistence.existingClaim | quote }} }
        {{- end }}
        {{- if $hasPolicy }}
        - name: policy
          configMap: { name: {{ default (print $name "-policy") .Values.policy.existingConfigMap | quote }} }
        {{- end }}
        {{- range $site := $sites }}
        {{- with (get $.Values $site).tlsSecret }}
        - name: {{ $site }}-tls
          secret: { secretName: {{ quote . }}, defaultMode: {{ $ownerAndGroupRead }} }
        {{- end }}
        {{- end }}
        {{- range $index, $secret := .Values.secretFiles }}
        - name: secret-{{ $index }}
          secret: { secretName: {{ quote $secret }}, defaultMode: {{ $ownerAndGroupRead }} }
        {{- end }}
        {{- with .Values.extraVolumes }}{{ toYaml . | nindent 8 }}{{ end }}
