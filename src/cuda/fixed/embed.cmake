# cmake -DROOT=... -DHEADERS=a,b -DOUTPUT=... -P embed.cmake: defines what sources.hpp declares.
string(REPLACE , ";" headers ${HEADERS})
set(entries "")
foreach(header IN LISTS headers)
  file(READ ${ROOT}/${header} text)
  string(REGEX REPLACE "^include/" "" name ${header})
  string(APPEND entries "    {\"${name}\", R\"embedded(${text})embedded\"},\n")
endforeach()
file(WRITE ${OUTPUT} "#include \"src/cuda/fixed/sources.hpp\"

std::span<const pliant::cuda::fixed::Source> pliant::cuda::fixed::sources() {
  static constexpr Source kAll[] = {\n${entries}  };
  return kAll;
}
")
