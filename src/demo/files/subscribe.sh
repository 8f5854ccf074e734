curl -i --cert distributor.crt --key distributor.key --cacert authority.crt \
  -X PUT {backchannel}/essai-1 -H 'Content-Type: application/xml' --data-binary '
<abonnement xmlns="http://www.atosworldline.com/wsabonnement/v1.0/">
  <idAbonnement>essai-1</idAbonnement>
  <idDistributeurCom>{distributor}</idDistributeurCom>
  <idRessource>ark:/99999/mon-django</idRessource>
  <typeIdRessource>ark</typeIdRessource>
  <libelleRessource>Mon essai</libelleRessource>
  <debutValidite>{today}T00:00:00</debutValidite>
  <anneeFinValidite>{years}</anneeFinValidite>
  <uaiEtab>9990001A</uaiEtab>
  <typeAffectation>ETABL</typeAffectation>
  <nbLicenceGlobale>ILLIMITE</nbLicenceGlobale>
  <publicCible>ELEVE</publicCible>
</abonnement>'
