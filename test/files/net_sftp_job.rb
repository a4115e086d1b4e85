require 'net/sftp'

port, user, key, local, root = ARGV
options = { port: port.to_i, keys: [key], keys_only: true, use_agent: false, config: false, non_interactive: true,
            verify_host_key: :never, user_known_hosts_file: File::NULL }
Net::SFTP.start('127.0.0.1', user, options) do |sftp|
  sftp.upload!("#{local}/big", "#{root}/big")
  sftp.upload!("#{local}/tree", "#{root}/copy", mkdir: true)
  sftp.download!("#{root}/seed", "#{local}/back")
  sftp.rename!("#{root}/big", "#{root}/moved")
  (0...20).map { |name| sftp.remove("#{root}/old/#{name}") }.each(&:wait)
  sftp.rmdir!("#{root}/old")
end
