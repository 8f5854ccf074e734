<?php
// An application that signs on with phpCAS, and shows the attributes.

require_once 'CAS.php';

$portique = getenv('PORTIQUE');
['host' => $host, 'port' => $port] = parse_url($portique);
phpCAS::client(CAS_VERSION_3_0, $host, $port, '', getenv('SITE'));

// phpCAS assumes HTTPS, which these tests do without.
phpCAS::setNoCasServerValidation();
phpCAS::setServerLoginURL("$portique/login?service=" . urlencode(getenv('SITE') . '/app'));
phpCAS::setServerServiceValidateURL("$portique/p3/serviceValidate");

phpCAS::handleLogoutRequests(true, [$host]);
phpCAS::forceAuthentication();

header('Content-Type: application/json');
echo json_encode(phpCAS::getAttributes(), JSON_THROW_ON_ERROR);
