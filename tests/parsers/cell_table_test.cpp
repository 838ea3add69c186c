#include <gtest/gtest.h>

#include <map>

#include "parsers/table/csv.h"
#include "tests/harness/ecscf_text.h"
#include "tests/parsers/imported_areas.h"

namespace sos::test {
namespace {

using Base = table::AreaImport::Base;

TEST(CellTable, GuessesNeitherTheBaseNorWhatAnUnknownColumnHolds) {
  const std::string digits = "area,mcc,mnc,tac,cell\nnorth,262,1,2576,255\n";
  EXPECT_EQ(
      imported_areas(digits),
      ":2: the TAC 2576 may be decimal or hex; give --decimal or --hex, or for this column alone --tac-base");
  EXPECT_EQ(imported_areas(digits, {.tac_base = Base::hex, .cell_base = Base::hex}),
            R"({"north": {"cells": ["262-01-2576-0000255"]}})");
  EXPECT_TRUE(imported_areas(replaced(digits, "2576", "A10")).starts_with(":2: the cell 255 may be"));
  EXPECT_TRUE(
      imported_areas("area,mcc,mnc,TAC (dec)\nnorth,262,1,2576\n").starts_with(":2: this row has nothing"));
  EXPECT_TRUE(imported_areas("area,mcc,mnc,tac,sector\nnorth,262,1,A10,FF\n").ends_with("warned"));

  std::string nameless = "cell\n";
  for (int row = 0; row < 1000; ++row) nameless += "262-01\n";
  EXPECT_TRUE(imported_areas(nameless).ends_with("(and 999 more like it)"));
}

TEST(CellTable, TakesCellTablesAsSpreadsheetsSaveThem) {
  const std::string north = R"({"north": {"cells": ["262-01-0A10", "262-01-0A10-00000FF"]}})";
  EXPECT_EQ(imported_areas("\xEF\xBB\xBF"
                           "Area;Cell;Note\r\nnorth;262-01-a10;x\r\nnorth;262010A1000000FF;\r\n"),
            north);
  EXPECT_EQ(imported_areas("MCC,MNC,TAC,ECI\n262,1,A10,\n262,1,0xA10,ff\n", {"north"}), north + " warned");
  EXPECT_EQ(imported_areas("mcc,mnc,tac,cell\n262,1,2576,\n262,1,2576,255\n",
                           {.name = "north", .tac_base = Base::decimal, .cell_base = Base::decimal}),
            north + " warned");
  EXPECT_NE(imported_areas("mcc,mnc,tac,cell\n262,1,1.00E+10,1\n", {"north"}).find("reformatted"),
            std::string::npos);
  EXPECT_TRUE(imported_areas("cell\n262-01\n").starts_with(":2: this row has no area"));
}

TEST(CellTable, JoinsABaseStationAndItsCellAndRefusesWhatIsTooWide) {
  table::AreaImport options{.name = "a", .tac_base = Base::decimal, .cell_base = Base::decimal};
  const auto cell = [&](const std::string& headings, const std::string& values) {
    return imported_areas("mcc,mnc,tac," + headings + "\n262,1,1," + values + "\n", options);
  };
  EXPECT_EQ(cell("enb,cell", "2,1"), R"({"a": {"cells": ["262-01-0001-0000201"]}})");
  EXPECT_EQ(cell("enb,cell", "2,513"), cell("eci", "513"));
  EXPECT_NE(cell("enb,cell", "2,256").find("at most 8 bits"), std::string::npos);
  EXPECT_NE(cell("eci", "268435456").find("at most 28 bits"), std::string::npos);
  EXPECT_TRUE(cell("gnb,cell", "2,1").ends_with("--gnb-bits"));
  EXPECT_EQ(cell("enodeb,local cell id,cell id", "2,0,1"), cell("enodeb,cell", "Hamburg,513"));
  EXPECT_EQ(cell("rnc,ci", "2,1"), cell("eci", "131073"));
  EXPECT_EQ(cell("radio,enb,gnb,cell", "LTE,2,9,1"), cell("eci", "513"));
  EXPECT_TRUE(cell("enb,cell", "2,1\n262,1,1,,2").ends_with(R"(no station's id in the column "enodeb")"));
  EXPECT_TRUE(cell("site,cell", "2,1\n262,1,1,2,2").ends_with("warned"));
  EXPECT_TRUE(
      imported_areas("mcc,mnc,tac,eci,enodeb\n262,1,A,2560001,Hamburg\n", {"a"}).ends_with("--cell-base"));
  options.gnb_bits = 24;
  EXPECT_EQ(cell("gnb,cell", "2,1"), cell("nci", "8193"));
}

TEST(CellTable, ACellAgreesWithTheRestOfItsRow) {
  const auto cell = [](const std::string& headings, const std::string& values, Base base = Base::decimal) {
    return imported_areas("mcc,mnc,tac," + headings + "\n262,1,17," + values + "\n",
                          {.name = "a", .tac_base = Base::decimal, .cell_base = base});
  };
  EXPECT_EQ(cell("enb,cell", "2,262-01-0011-000020A"), cell("eci", "522"));
  for (const char* whole : {"262-01-17-513", "262-01-17"})
    EXPECT_NE(cell("cell", whole).find("written whole is always hex"), std::string::npos) << whole;
  EXPECT_TRUE(cell("radio,rnc,ci", "UMTS,12,4711\n262,1,17,UMTS,,4712")
                  .ends_with(R"(no station's id in the column "rnc")"));
  EXPECT_NE(cell("cell", "262-01-180931-1").find(R"(contradicts the column "tac")"), std::string::npos);
  EXPECT_NE(cell("enb,cell", "731,731-12").find("contradicts"), std::string::npos);
  EXPECT_NE(cell("enb,cell", "17,262-01-17-1").find(R"(contradicts the column "enodeb")"), std::string::npos);
  EXPECT_EQ(cell("eci,nci", "513,68719476735"),
            R"({"a": {"cells": ["262-01-0011-0000201", "262-01-0011-FFFFFFFFF"]}})");
  EXPECT_TRUE(cell("cell", "0x0B2C301\n262,1,17,11715330", Base::unspecified)
                  .starts_with(":3: the cell 11715330 may be"));
  EXPECT_EQ(cell("radio,rnc,ci", "GSM,12,3456"), cell("eci", "3456"));
  EXPECT_EQ(cell("RAT,rnc,ci", "GSM,12,3456"), cell("eci", "3456"));
  EXPECT_EQ(cell("rat,enb,cell", "EUTRAN,2,1"), cell("eci", "513"));
  EXPECT_TRUE(cell("rat,enb,cell", "4G/5G,2,1").ends_with(R"(in the column "rat", found "4G/5G")"));
  EXPECT_EQ(cell("rat,radio,enb,gnb,cell", "NR,LTE,2,9,1"), cell("eci", "513"));
  EXPECT_EQ(cell("radio,enb,rnc,ci", "UMTS,9,2,1"), cell("rnc,ci", "2,1"));
  EXPECT_TRUE(cell("enb,gnb,cell", "2,9,1").ends_with("LTE or NR"));
}

// Each of `rows` is the rest of a row after its TAC.
std::string cell_table(const std::string& headings, const std::vector<std::string>& rows,
                       uint32_t gnb_bits = 24, Base base = Base::decimal) {
  std::string table = "area,mcc,mnc,tac," + headings + "\n";
  for (const std::string& row : rows) table += "n,262,01,7," + row + "\n";
  return imported_areas(table, {.tac_base = Base::decimal, .cell_base = base, .gnb_bits = gnb_bits});
}

TEST(CellTable, ACellNeverTakesTheStationOfAnotherRadio) {
  const auto read = [](const std::string& headings, const std::string& row, uint32_t gnb_bits = 0) {
    return cell_table(headings, {row}, gnb_bits);
  };
  const auto asks_for = [](const std::string& result, const std::string& column) {
    return result.ends_with("another radio's station; give its own in a column \"" + column + '"');
  };
  EXPECT_TRUE(asks_for(read("rat,gnb,cell", "LTE,457,1"), "enodeb"));
  EXPECT_TRUE(asks_for(read("radio,rnc,cell", "LTE,457,255"), "enodeb"));
  EXPECT_TRUE(asks_for(read("rat,enodeb,cell", "UMTS,457,3001"), "rnc"));
  EXPECT_TRUE(asks_for(read("radio,gnb,cell", "UMTS,457,65535"), "rnc"));
  EXPECT_TRUE(asks_for(read("radio,enodeb,cell", "NR,45763,1", 24), "gnb"));
  EXPECT_TRUE(asks_for(read("radio,enodeb,gnb,cell", "NR,45763,,4095", 24), "gnb"));
  EXPECT_TRUE(asks_for(read("radio,enodeb,cell", "NR,45763,16383"), "gnb"));
  // An id that is too large to count within a station is whole, whatever else is on the site.
  EXPECT_EQ(read("radio,rnc,cell", "LTE,457,256"), read("eci", "256"));
  EXPECT_EQ(read("radio,enodeb,cell", "UMTS,457,65536"), read("eci", "65536"));
  EXPECT_EQ(read("radio,enodeb,cell", "NR,45763,4096", 24), read("nci", "4096"));
  for (const char* row : {"LTE,1", "UMTS,3001", "NR,300"})
    EXPECT_TRUE(read("radio,cell", row).ends_with("warned")) << row;
  EXPECT_EQ(read("radio,cell", "GSM,3001"), read("eci", "3001"));
  EXPECT_TRUE(asks_for(read("radio,enodeb,gnb,cell", "NR,45763,0,301", 24), "gnb"));
  EXPECT_TRUE(asks_for(read("technology,enodeb,cell", "NR,45763,2"), "gnb"));
  EXPECT_EQ(read("tech,enodeb,rnc,cell", "UMTS,45763,45,201"), read("rnc,cell", "45,201"));
  for (const char* headings : {"enodeb,rnc,cell", "gnb,rnc,cell", "enodeb,cell,nci"})
    EXPECT_TRUE(read(headings, "45763,45,286724397", 24).ends_with("UMTS, LTE or NR")) << headings;
}

TEST(CellTable, ACellThatMayLackItsStationIsRefusedWhereOthersHaveOne) {
  const auto lacks = [](const std::string& result, const std::string& column) {
    return result.ends_with("no station's id in the column \"" + column + '"');
  };
  EXPECT_TRUE(lacks(cell_table("gnb,cell", {"70001,301", ",302"}), "gnb"));
  EXPECT_TRUE(lacks(cell_table("rnc,cell", {"45,3001", ",3002"}), "rnc"));
  EXPECT_TRUE(lacks(cell_table("gnb,cell", {"GNB70001,301"}), "gnb"));
  EXPECT_TRUE(lacks(cell_table("gnb,cell", {"70 001,301"}), "gnb"));
  EXPECT_TRUE(lacks(cell_table("radio,gnb,cell", {"NR,70001,301", "new,,302"}), "gnb"));
  EXPECT_TRUE(lacks(cell_table("gnb,cell", {"#N/A,301"}), "gnb"));
  for (const std::string zero : {"0", "00000", "0x0"}) {
    EXPECT_TRUE(lacks(cell_table("enodeb,cell", {zero + ",2"}), "enodeb")) << zero;
    EXPECT_TRUE(cell_table("enodeb,cell", {zero + ","}).ends_with(R"(nothing in a column "cell")")) << zero;
  }
  for (const char* row : {"LTE,#N/A,286724397", "LTE,0,286724397", "NR,11715329,0"})
    EXPECT_TRUE(cell_table("radio,eci,nci", {row}).starts_with(":2: expected the cell")) << row;
  EXPECT_TRUE(lacks(cell_table("radio,enodeb,gnb,cell", {"NR,0,70001,301", "NR,0,0,302"}), "gnb"));
  EXPECT_TRUE(cell_table("cell,eci", {"1,11715329", "2,#N/A"}).starts_with(":3: expected the cell"));
  EXPECT_EQ(cell_table("radio,rnc,cell", {"UMTS,45,3001", "GSM,,3002"}),
            cell_table("eci", {"2952121", "3002"}));
  for (const char* none : {"-", "N/A", "0"})
    EXPECT_EQ(cell_table("enodeb,gnb,cell", {std::string("45763,") + none + ",1"}),
              cell_table("eci", {"11715329"}));
}

TEST(CellTable, AWholeIdAgreesWithItsOwnStation) {
  for (const uint32_t gnb_bits : {0U, 24U}) {
    EXPECT_NE(cell_table("gnb,nci", {"70001,301"}, gnb_bits).find(R"(contradicts the column "gnb")"),
              std::string::npos);
    EXPECT_EQ(cell_table("enodeb,gnb,nci", {"45763,70001,286724397"}, gnb_bits),
              cell_table("nci", {"286724397"}));
  }
  EXPECT_NE(cell_table("enodeb,eci", {"45763,11716097"}).find(R"(contradicts the column "enodeb")"),
            std::string::npos);
  EXPECT_EQ(cell_table("enodeb,gnb,cell", {"45763,70001,262-01-0007-0B2C301"}),
            cell_table("eci", {"11715329"}));
  for (const std::string no_id : {"45763.0", "DE1234", "0", "Hamburg"})
    EXPECT_EQ(cell_table("enodeb,eci", {no_id + ",11715329"}), cell_table("eci", {"11715329"})) << no_id;
  EXPECT_NE(cell_table("radio,cell", {"GSM,65536"}).find("at most 16 bits"), std::string::npos);
  EXPECT_NE(cell_table("radio,cell", {"UMTS,268435456"}).find("at most 28 bits"), std::string::npos);
}

TEST(CellTable, ARadioIsKnownByAnyOfItsUsualNames) {
  const std::map<std::string, std::vector<std::string>> names{
      {"11715329", {"LTE FDD", "lte-tdd", "L1800", "NB-IoT", "3GPP-E-UTRAN-FDD", "4G"}},
      {"286724097", {"5G NR", "5G NSA", "NR-SA", "NR5G", "n78"}},
      {"2949121", {"U2100", "UMTS900", "UTRAN"}},
      {"1", {"GSM900", "G1800", "DCS1800"}}};
  for (const auto& [id, spellings] : names) {
    for (const std::string& name : spellings)
      EXPECT_EQ(cell_table("technology,enodeb,gnb,rnc,cell", {name + ",45763,70001,45,1"}),
                cell_table("nci", {id}))
          << name;
  }
  EXPECT_EQ(cell_table("technology,enodeb,cell", {"FDD,45763,1"}), cell_table("eci", {"11715329"}));
}

TEST(CellTable, ASitesRowGivesEachOfItsCells) {
  const std::string both = cell_table("eci,nci", {"11715329,286724397"});
  ASSERT_EQ(both, R"({"n": {"cells": ["262-01-0007-0B2C301", "262-01-0007-1117112D"]}})");
  EXPECT_EQ(cell_table("radio,enodeb,cell,nci", {"LTE,45763,1,286724397"}), both);
  EXPECT_EQ(cell_table("radio,enodeb,gnb,eci,cell", {"NR,45763,70001,11715329,301"}), both);
  for (const char* radio : {"LTE", "NR", ""})
    EXPECT_EQ(
        cell_table("radio,enodeb,gnb,eci,nci", {radio + std::string(",45763,70001,11715329,286724397")}),
        both);
  EXPECT_EQ(cell_table("radio,enodeb,cell,eci,nci", {"LTE,45763,1,11715329,286724397"}), both);
  EXPECT_EQ(cell_table("eci,nci", {"11715329,-", "N/A,286724397"}), both);
  EXPECT_EQ(cell_table("radio,enodeb,gnb,eci,nci", {"LTE,45763,0,11715329,0", "NR,0,70001,0,286724397"}),
            both);
  EXPECT_EQ(
      cell_table("radio,enodeb,gnb,eci,nci", {"NR,45763,70001,11715329,", "LTE,45763,70001,,286724397"}),
      both + " warned");
  EXPECT_EQ(cell_table("enodeb,gnb,cell,eci,nci", {"45763,70001,1,11715329,", "45763,70001,301,,286724397"}),
            both);
  EXPECT_EQ(cell_table("radio,ci,eci", {"UMTS,3001,2952121"}), cell_table("eci", {"2952121"}));
  EXPECT_TRUE(cell_table("tech,cell,nci", {"4G/5G,11715329,286724397"}).ends_with(R"(found "4G/5G")"));
  EXPECT_EQ(cell_table("enodeb,cell", {"45763,1"}), cell_table("enodeb,cell", {"0XB2C3,1"}));
  EXPECT_TRUE(cell_table("radio,enodeb,gnb,cell", {"LTE,B2C3,,1", "NR,,70001,301"}, 24, Base::unspecified)
                  .starts_with(":3: the cell 301 may be"));
}

TEST(CellTable, APlaceholderBesideACellAddsNoCell) {
  const std::string lte = cell_table("eci", {"11715329"});
  for (const std::string none :
       {"0", "000", "0x0", "-", "–", "-1", "N/A", "NULL", "\\N", "#NV", "2147483647"}) {
    for (const char* headings : {"cell,eci", "cell,nci", "eci,nci"})
      EXPECT_EQ(cell_table(headings, {"11715329," + none}), lte) << headings << none;
    EXPECT_EQ(cell_table("radio,cell,eci", {"LTE,11715329," + none}), lte) << none;
    for (const char* headings : {"eci", "nci"})
      EXPECT_TRUE(cell_table(headings, {none}).starts_with(":2: expected the cell in the column")) << none;
    // The 2 may count within a station, and the lookup of its whole id may have failed.
    EXPECT_TRUE(cell_table("cell,eci", {"2," + none}).starts_with(":2: expected the cell in the")) << none;
  }
  for (const char* headings : {"radio,rnc,cell,eci", "radio,rnc,lcrid,eci"}) {
    EXPECT_EQ(cell_table(headings, {"UMTS,0,0,11715329"}), lte);
    EXPECT_EQ(cell_table(headings, {"GSM,45,0,3001"}), cell_table("eci", {"3001"}));
    EXPECT_NE(cell_table(headings, {"GSM,0,0,11715329"}).find("at most 16 bits"), std::string::npos);
  }
  EXPECT_EQ(cell_table("radio,cell,nci", {"LTE,0,286724397"}), cell_table("nci", {"286724397"}) + " warned");
  EXPECT_EQ(cell_table("radio,enodeb,cell,nci", {"LTE,45763,0,286724397"}),
            cell_table("eci,nci", {"11715328,286724397"}));
  EXPECT_TRUE(cell_table("eci,nci", {"11715329,x"}).starts_with(R"(:2: the cell "x" is no)"));
}

TEST(CellTable, AColumnThatProvesToHoldNoIdsGivesNoCell) {
  const auto is_refused = [](const std::string& headings, const std::vector<std::string>& rows) {
    return cell_table(headings, rows).find("line 2 shows that the column") != std::string::npos;
  };
  for (const std::string none : {"#N/A", "0", ""}) {
    EXPECT_TRUE(is_refused("radio,cell,eci", {"LTE,457631,11715329", "LTE,457632," + none})) << none;
    EXPECT_TRUE(is_refused("cell,eci", {"457631,11715329", "457632," + none})) << none;
    EXPECT_TRUE(is_refused("radio,enodeb,cell,eci", {"LTE,45763,1,11715339", "LTE,45763,2," + none})) << none;
    EXPECT_TRUE(is_refused("cell,nci", {"11715329,286724397", "11715330," + none})) << none;
    EXPECT_EQ(cell_table("radio,enodeb,cell,eci", {"LTE,45763,1,11715329", "LTE,45763,2," + none}),
              cell_table("eci", {"11715329", "11715330"}));
    EXPECT_EQ(cell_table("radio,cell,eci", {"LTE,457631,11715329", "GSM,3001," + none}),
              cell_table("eci", {"11715329", "3001"}) + " warned");
    EXPECT_TRUE(is_refused("radio,cell,eci", {"LTE,Lee_1,11715329", "LTE,457632," + none})) << none;
  }
  for (const std::string none : {"#N/A", "NULL", ""}) {
    EXPECT_TRUE(is_refused("enodeb,cell,lcrid", {"45763,11,0", "45763," + none + ",2"})) << none;
    EXPECT_TRUE(is_refused("enodeb,cell,lcrid,eci", {"45763,11,0,11715339", "45763," + none + ",2," + none}));
    EXPECT_EQ(cell_table("enodeb,cell,lcrid", {"45763,11715329,1", "45763," + none + ",2"}),
              cell_table("eci", {"11715329", "11715330"}) + " warned");
    for (const std::string first : {"45763,101,1", "45763,65,1", "45763,10,0"})
      EXPECT_TRUE(is_refused("enodeb,cell,lcrid", {first, "45763," + none + ",2"})) << first;
  }
  EXPECT_FALSE(is_refused("radio,cell,eci", {"LTE,1,#N/A", "LTE,11715330,"}));
  EXPECT_EQ(cell_table("ci,nci", {"11715329,2147483647", "2147483647,286724397"}),
            cell_table("eci,nci", {"11715329,286724397"}));
  EXPECT_TRUE(cell_table("radio,ci", {"NR,2147483647"}).starts_with(":2: expected the cell"));
  EXPECT_TRUE(cell_table("radio,ci", {"GSM,0"}).ends_with(" warned"));
  EXPECT_EQ(cell_table("cell,nci", {"11715329,286724397"}), cell_table("nci", {"286724397"}) + " warned");
  EXPECT_TRUE(cell_table("enodeb,cell,nci", {"45763,1,286724097"}).ends_with("UMTS, LTE or NR"));
}

TEST(CellTable, ANumberWithinAStationNeverPassesAsAWholeId) {
  for (const auto& [headings, row] : {std::pair("radio,ci,lcrid", "GSM,#N/A,2"),
                                      {"radio,enodeb,lcrid", "GSM,45763,2"},
                                      {"rnc,local cell id", "45,1"},
                                      {"site,lcrid", "70001,301"}})
    EXPECT_TRUE(cell_table(headings, {row}).starts_with(R"(:2: a "local cell id" makes)")) << headings;
  EXPECT_EQ(cell_table("site,cell", {"70001,301", "70002,301"}), cell_table("cell", {"301"}) + " warned");
  EXPECT_EQ(cell_table("gnb,lcrid", {"70001,301"}), cell_table("nci", {"286724397"}) + " warned");
}

TEST(CellTable, AFailedLookupNamesNoArea) {
  EXPECT_TRUE(imported_areas("area,cell\n#N/A,262-01\n").ends_with("a spreadsheet's error, #N/A"));
  EXPECT_EQ(imported_areas("area,cell\n\"No. #1\",262-01\n"), R"({"No. #1": {"cells": ["262-01"]}})");
}

TEST(CellTable, APlaceholderHidesNoOtherColumnsCell) {
  const std::string lte = cell_table("eci", {"11715329"}), nr = cell_table("nci", {"286724397"});
  EXPECT_TRUE(
      cell_table("radio,ci,enodeb,lcrid", {"LTE,0,45763,1"}).starts_with(R"(:2: the 0 under "cell")"));
  EXPECT_EQ(cell_table("radio,ci,enodeb,lcrid", {"LTE,0,45763,0"}), cell_table("eci", {"11715328"}));
  for (const std::string none : {"", "-", "N/A"})
    EXPECT_EQ(cell_table("radio,ci,enodeb,lcrid", {"LTE," + none + ",45763,1"}), lte + " warned") << none;
  EXPECT_TRUE(cell_table("radio,cell,eci,nci", {"GSM,0,0,0"}).starts_with(":2: expected the cell"));
  EXPECT_EQ(cell_table("enodeb,gnb,eci,nci", {"45763,70001,#N/A,286724397"}), nr + " warned");
  EXPECT_EQ(cell_table("enodeb,gnb,eci,nci", {"0,70001,#N/A,286724397"}), nr);

  const std::string full = "262-01-0007-0B2C301";
  EXPECT_EQ(imported_areas("area,cell,eci\nn," + full + ",0\n"), lte);
  EXPECT_EQ(cell_table("cell,eci", {full + ",11715329"}), lte);
  EXPECT_EQ(cell_table("radio,cell,eci", {"LTE," + full + ",11715330"}),
            cell_table("eci", {"11715330"}) + " warned");
  for (const std::string radio : {"LTE,", "UMTS,"})
    EXPECT_EQ(cell_table("radio,cell,nci", {radio + full + ",286724397"}),
              cell_table("eci,nci", {"11715329,286724397"}));
}

TEST(CellTable, OneColumnsBaseOrAnUnknownRadioMisreadsNoCell) {
  const std::string head = "area,mcc,mnc,tac,";
  const auto north = [](const std::string& cells) { return R"({"n": {"cells": [)" + cells + "]}}"; };
  EXPECT_TRUE(
      imported_areas(head + "enodeb,cell\nn,262,01,0A11,45763,A\n").starts_with(":2: the cell 45763 may be"));
  EXPECT_EQ(imported_areas(head + "enodeb,cell\nn,262,01,0A11,B2C3,A\n"), north(R"("262-01-0A11-0B2C30A")"));
  EXPECT_EQ(imported_areas(head + "enodeb,cell\nn,262,01,0A11,45763,0B2C301\n"),
            north(R"("262-01-0A11-0B2C301")"));
  EXPECT_TRUE(imported_areas(head + "eci,nci\nn,262,01,0A11,0B2C301,187445249\n")
                  .starts_with(":2: the cell 187445249 may be"));
  EXPECT_TRUE(
      imported_areas(head + "radio,rnc,cell\nn,262,01,0A11,CDMA,12,4711\n", {.cell_base = Base::decimal})
          .ends_with(R"(found "CDMA")"));
}

TEST(CellTable, ANameKeepsItsApostropheAndAnExportReadsBack) {
  for (const std::string name : {"'s-Hertogenbosch", "=a", "'1", "a;-b"})
    EXPECT_EQ(imported_areas("area,cell\n" + table::csv_line({name, "262-01"})),
              "{\"" + name + R"(": {"cells": ["262-01"]}})");
  EXPECT_EQ(imported_areas("area,mcc,mnc,tac,cell\n't Zand,'262,'01,'A10,'FF\n'01,262,1,B,FFF\n"),
            R"({"'t Zand": {"cells": ["262-01-0A10-00000FF"]}, "01": {"cells": ["262-01-000B-0000FFF"]}})");
  EXPECT_EQ(table::read_psap_table("area,psap\n't Zand,sip:a@b\n")->front().area, "'t Zand");
}

}  // namespace
}  // namespace sos::test
