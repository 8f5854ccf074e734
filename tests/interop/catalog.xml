<!-- Maps the schemas' imports to Debian's copies, so that xmllint needs no network. -->
<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">
  <rewriteSystem systemIdStartString="http://www.w3.org/TR/2002/REC-xmldsig-core-20020212/" rewritePrefix="/usr/share/xml/xmltooling/"/>
  <rewriteSystem systemIdStartString="http://www.w3.org/TR/xmldsig-core/" rewritePrefix="/usr/share/xml/xmltooling/"/>
  <rewriteSystem systemIdStartString="http://www.w3.org/TR/2002/REC-xmlenc-core-20021210/" rewritePrefix="/usr/share/xml/xmltooling/"/>
  <rewriteSystem systemIdStartString="http://www.w3.org/2001/xml" rewritePrefix="/usr/share/xml/xmltooling/xml"/>
</catalog>
