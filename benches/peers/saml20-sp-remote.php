<?php
// One signature, on the response, as Portique makes it. The default is two.
$metadata['https://p1.publishers.example/sp'] = [
    'AssertionConsumerService' => 'https://p1.publishers.example/acs',
    'saml20.sign.assertion' => false,
];
