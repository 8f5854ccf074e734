<?php
// The application behind an Apache module: it shows what the module handed over.

header('Content-Type: application/json');
echo json_encode(getallheaders() + $_SERVER, JSON_THROW_ON_ERROR);
