<?php
// AUTOLOAD KEY (PORT USER LINK)... makes each LINK point at LINK.to.
require $argv[1];

use phpseclib3\Crypt\PublicKeyLoader;
use phpseclib3\Net\SFTP;

$key = PublicKeyLoader::load(file_get_contents($argv[2]));
foreach (array_chunk(array_slice($argv, 3), 3) as [$port, $user, $link]) {
    $sftp = new SFTP('127.0.0.1', (int) $port, 60);
    if (!$sftp->login($user, $key) || !$sftp->symlink("$link.to", $link)) exit(1);
}
