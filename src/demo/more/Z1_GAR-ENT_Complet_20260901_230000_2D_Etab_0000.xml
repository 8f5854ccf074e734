<?xml version="1.0" encoding="UTF-8"?>
<men:GAR-ENT-Etab xmlns:men="http://data.education.fr/ns/gar" Version="1.0">
  <men:GAREtab><men:GARStructureUAI>9990005E</men:GARStructureUAI><men:GARStructureNomCourant>Collège des Chaumes</men:GARStructureNomCourant><men:GARStructureContrat>PU</men:GARStructureContrat></men:GAREtab>
</men:GAR-ENT-Etab>
