<?php
[, $port, $user, $key, $local, $root, $autoload] = $argv;
require $autoload;

use phpseclib3\Crypt\PublicKeyLoader;
use phpseclib3\Net\SFTP;

$sftp = new SFTP('127.0.0.1', (int) $port, 60);
$done = $sftp->login($user, PublicKeyLoader::load(file_get_contents($key)))
    && $sftp->delete("$root/old", true)
    && $sftp->put("$root/big", "$local/big", SFTP::SOURCE_LOCAL_FILE)
    && $sftp->get("$root/seed", "$local/back")
    && $sftp->rename("$root/big", "$root/moved")
    && $sftp->chmod(0600, "$root/moved");
exit($done ? 0 : 1);
