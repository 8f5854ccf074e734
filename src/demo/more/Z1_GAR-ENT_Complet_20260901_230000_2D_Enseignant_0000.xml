<?xml version="1.0" encoding="UTF-8"?>
<men:GAR-ENT-Enseignant xmlns:men="http://data.education.fr/ns/gar" Version="1.0">
  <men:GAREnseignant><men:GARPersonIdentifiant>ens-1</men:GARPersonIdentifiant><men:GARPersonProfils><men:GARStructureUAI>9990005E</men:GARStructureUAI><men:GARPersonProfil>National_ens</men:GARPersonProfil></men:GARPersonProfils><men:GARPersonNomPatro>COSTA</men:GARPersonNomPatro><men:GARPersonNom>COSTA</men:GARPersonNom><men:GARPersonPrenom>Paul</men:GARPersonPrenom><men:GARPersonAutresPrenoms>Paul</men:GARPersonAutresPrenoms><men:GARPersonCivilite>M.</men:GARPersonCivilite><men:GARPersonStructRattach>9990005E</men:GARPersonStructRattach><men:GARPersonEtab>9990005E</men:GARPersonEtab></men:GAREnseignant>
</men:GAR-ENT-Enseignant>
