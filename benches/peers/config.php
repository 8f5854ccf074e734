<?php
// SimpleSAMLphp, with no statistics, no filters and no call to the outside.
$config = [
    'baseurlpath' => 'http://127.0.0.1:@PORT@/',
    'certdir' => '@DIR@/',
    'metadatadir' => '@DIR@/',
    'tempdir' => '@DIR@/',
    'loggingdir' => '@DIR@/',
    'logging.handler' => 'file',
    'logging.level' => SimpleSAML\Logger::ERR,
    'timezone' => 'UTC',
    'secretsalt' => 'a-throw-away-salt',
    'admin.checkforupdates' => false,
    'enable.saml20-idp' => true,
    'module.enable' => ['core' => true, 'saml' => true, 'exampleauth' => true],
    'store.type' => 'phpsession',
    'session.phpsession.savepath' => '@DIR@/sessions',
    'session.cookie.secure' => false,
];
