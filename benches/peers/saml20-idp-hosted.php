<?php
$metadata['http://127.0.0.1:@PORT@/idp'] = [
    'host' => '__DEFAULT__',
    'auth' => 'invented',
    'privatekey' => 'peer.key',
    'certificate' => 'peer.crt',
    'signature.algorithm' => 'http://www.w3.org/2001/04/xmldsig-more#rsa-sha256',
];
