# /etc/sallyport/sallyport.yaml. docs/configuration.md has every key.
dataDir: /var/lib/sallyport
ssh:
  # The host's own sshd must leave this port, or this address, first.
  listen: 0.0.0.0:22
