<?php

$dir = getenv('DIR');
$config = [
    'baseurlpath' => getenv('SITE') . '/',
    'certdir' => $dir,
    'metadatadir' => $dir,
    'tempdir' => $dir,
    'secretsalt' => getenv('SALT'),
    'timezone' => 'UTC',
    'logging.handler' => 'errorlog',
    'admin.checkforupdates' => false,
    'session.cookie.secure' => false,

    'enable.saml20-idp' => true,
    'module.enable' => ['core' => true, 'saml' => true, 'exampleauth' => true],
    'metadata.sources' => [
        ['type' => 'flatfile'],
        ['type' => 'xml', 'file' => "$dir/portique.xml"],
    ],
];
