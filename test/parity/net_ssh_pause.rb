# Runs a command, leaves its socket unread until a line comes on standard input, and runs another.
require 'net/ssh'

$stdout.sync = true
port, user, key = ARGV
options = { port: port.to_i, keys: [key], keys_only: true, use_agent: false, config: false, non_interactive: true,
            verify_host_key: :never, user_known_hosts_file: File::NULL }
Net::SSH.start('127.0.0.1', user, options) do |ssh|
  print ssh.exec!('echo before')
  $stdin.gets
  print ssh.exec!('echo after')
end
