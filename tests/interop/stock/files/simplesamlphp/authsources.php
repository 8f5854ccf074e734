<?php
// One account, as "name:password" => attributes.

$config = [
    'people' => ['exampleauth:UserPass'] + json_decode(getenv('ACCOUNT'), true),
];
