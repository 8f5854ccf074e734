<?php
$config = [
    'invented' => [
        'exampleauth:UserPass',
        'dwho:dwho' => ['uid' => ['dwho'], 'cn' => ['Invented'], 'mail' => ['dwho@example.org']],
    ],
];
