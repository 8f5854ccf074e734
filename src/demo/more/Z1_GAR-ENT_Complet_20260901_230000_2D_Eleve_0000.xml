<?xml version="1.0" encoding="UTF-8"?>
<men:GAR-ENT-Eleve xmlns:men="http://data.education.fr/ns/gar" Version="1.0">
  <men:GAREleve><men:GARPersonIdentifiant>elv-1</men:GARPersonIdentifiant><men:GARPersonProfils><men:GARStructureUAI>9990005E</men:GARStructureUAI><men:GARPersonProfil>National_elv</men:GARPersonProfil></men:GARPersonProfils><men:GARPersonNomPatro>WEBER</men:GARPersonNomPatro><men:GARPersonNom>WEBER</men:GARPersonNom><men:GARPersonPrenom>Lina</men:GARPersonPrenom><men:GARPersonAutresPrenoms>Lina</men:GARPersonAutresPrenoms><men:GARPersonCivilite>Mme</men:GARPersonCivilite><men:GARPersonStructRattach>9990005E</men:GARPersonStructRattach><men:GARPersonEtab>9990005E</men:GARPersonEtab></men:GAREleve>
</men:GAR-ENT-Eleve>
