<?php

$metadata[getenv('SITE') . '/idp'] = [
    'host' => '__DEFAULT__',
    'auth' => 'people',
    'privatekey' => 'idp.key',
    'certificate' => 'idp.pem',
    'assertion.encryption' => true,
    'sign.logout' => true,
    'validate.logout' => true,
    'validate.authnrequest' => true,
];
