import com.jcraft.jsch.ChannelExec;
import com.jcraft.jsch.ChannelSftp;
import com.jcraft.jsch.JSch;
import com.jcraft.jsch.Session;

/** PORT USER KEY KNOWN_HOSTS, and then a COMMAND to run as ssh would, or LOCAL and ROOT for the job with files. */
public class JschClient {
  public static void main(String[] args) throws Exception {
    JSch jsch = new JSch();
    jsch.addIdentity(args[2]);
    jsch.setKnownHosts(args[3]);
    Session session = jsch.getSession(args[1], "127.0.0.1", Integer.parseInt(args[0]));
    session.setDaemonThread(true);
    session.connect();
    int status = args.length == 5 ? run(session, args[4]) : copy(session, args[4], args[5]);
    session.disconnect();
    System.exit(status);
  }

  static int run(Session session, String command) throws Exception {
    ChannelExec channel = (ChannelExec) session.openChannel("exec");
    channel.setCommand(command);
    channel.setOutputStream(System.out, true);
    channel.setErrStream(System.err, true);
    channel.connect();
    while (!channel.isClosed()) Thread.sleep(10);
    return channel.getExitStatus();
  }

  static int copy(Session session, String local, String root) throws Exception {
    ChannelSftp sftp = (ChannelSftp) session.openChannel("sftp");
    sftp.connect();
    sftp.cd(root);
    sftp.put(local + "/big", "big");
    sftp.get("seed", local + "/back");
    sftp.rename("big", "moved");
    sftp.rm("old/*");
    sftp.rmdir("old");
    sftp.disconnect();
    return 0;
  }
}
