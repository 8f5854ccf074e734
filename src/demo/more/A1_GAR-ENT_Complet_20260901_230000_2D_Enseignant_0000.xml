<?xml version="1.0" encoding="UTF-8"?>
<men:GAR-ENT-Enseignant xmlns:men="http://data.education.fr/ns/gar" Version="1.0">
  <men:GAREnseignant><men:GARPersonIdentifiant>ens-1</men:GARPersonIdentifiant><men:GARPersonProfils><men:GARStructureUAI>9990004D</men:GARStructureUAI><men:GARPersonProfil>National_ens</men:GARPersonProfil></men:GARPersonProfils><men:GARPersonNomPatro>VIDAL</men:GARPersonNomPatro><men:GARPersonNom>VIDAL</men:GARPersonNom><men:GARPersonPrenom>Karim</men:GARPersonPrenom><men:GARPersonAutresPrenoms>Karim</men:GARPersonAutresPrenoms><men:GARPersonCivilite>M.</men:GARPersonCivilite><men:GARPersonStructRattach>9990004D</men:GARPersonStructRattach><men:GARPersonEtab>9990004D</men:GARPersonEtab></men:GAREnseignant>
</men:GAR-ENT-Enseignant>
