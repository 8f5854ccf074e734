<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config">
  <OutOfProcess logger="/etc/shibboleth/console.logger"/>
  <InProcess logger="/etc/shibboleth/console.logger"/>
  <UnixListener address="${DIR}/shibd.sock"/>

  <ApplicationDefaults entityID="${SITE}/shibboleth" ${SIGNING} attributePrefix="SAML_">
    <Sessions handlerSSL="false" cookieProps="http" redirectLimit="exact" relayState="ss:mem">
      <SSO ${SSO}>SAML2</SSO>
      <Logout>SAML2 Local</Logout>
      <Handler type="MetadataGenerator" Location="/Metadata"/>
    </Sessions>
    <Errors supportContact="nobody@localhost"/>
    <MetadataProvider type="XML" validate="true" path="${DIR}/portique.xml"/>
    <AttributeExtractor type="XML" path="${DIR}/attribute-map.xml"/>
    <CredentialResolver type="File" key="${DIR}/sp.key" certificate="${DIR}/sp.pem"/>
  </ApplicationDefaults>

  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
  <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
</SPConfig>
