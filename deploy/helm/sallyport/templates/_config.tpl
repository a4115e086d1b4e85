{{/* Takes a list: the values, and "ssh", "admin" or "portal". */}}
{{- define "sallyport.listen" -}}
{{- $values := first . -}}
{{- $host := ternary (printf "[%s]" $values.listenHost) $values.listenHost (contains ":" $values.listenHost) -}}
{{- printf "%s:%d" $host (int (get $values (last .)).containerPort) -}}
{{- end }}

{{/* The listeners that serve HTTP, with spaces between. */}}
{{- define "sallyport.sites" -}}
admin{{ if .Values.portal.enabled }} portal{{ end }}
{{- end }}

{{/* The node's configuration file. */}}
{{- define "sallyport.config" -}}
{{- $config := deepCopy .Values.config -}}
{{- $_ := set $config "secretKeyFile" "/etc/sallyport/sealing-key/secret.key" -}}
{{- $_ = set $config "drainTime" (printf "%ds" (int .Values.drainSeconds)) -}}
{{- $_ = set $config "ssh" (merge (pick .Values.ssh "publicAddress" "proxyProtocolFrom") (default dict $config.ssh)) -}}
{{- if or .Values.policy.text .Values.policy.existingConfigMap -}}
{{- $_ = set $config "policyFile" "/etc/sallyport/policy/policy.yaml" -}}
{{- end -}}
{{- range $name := splitList " " (include "sallyport.sites" .) -}}
{{- $values := get $.Values $name -}}
{{- $site := pick $values "allowPlainHttp" "proxyFrom" "terminal" -}}
{{- $_ = set $site "listen" (include "sallyport.listen" (list $.Values $name)) -}}
{{- with $values.publicUrl }}{{ $_ = set $site "publicUrl" . }}{{ end -}}
{{- if $values.tlsSecret -}}
{{- $directory := printf "/etc/sallyport/%s-tls" $name -}}
{{- $_ = set $site "tls" (dict "cert" (print $directory "/tls.crt") "key" (print $directory "/tls.key")) -}}
{{- end -}}
{{- $_ = set $config $name $site -}}
{{- end -}}
{{- toYaml $config -}}
{{- end }}
