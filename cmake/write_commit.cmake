# Writes the source file OUTPUT, with the commit of the checkout in SOURCE and the name of the
# COMPILER. It runs at every build, and touches the file only when that text changes.
set(commit "")
if(EXISTS ${SOURCE}/.git)
  execute_process(COMMAND git -C ${SOURCE} describe --always --abbrev=40 --dirty --exclude=*
    OUTPUT_VARIABLE commit OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
endif()
if(commit STREQUAL "")
  set(commit unknown)
endif()
file(CONFIGURE OUTPUT ${OUTPUT} CONTENT [[
namespace deepcgs::cli {
extern const char* const kCommit = "@commit@";
extern const char* const kCompiler = "@COMPILER@";
}
]] @ONLY)
