//! Which names, extensions and interpreters mean which tags.
//!
//! Entries end in `;`. Each is `keys = tags`, or a lone word that is both key and tag. A name or
//! extension means text, unless its tags start with `binary`.

use super::Tags;

/// The tags that come from the mode or the bytes. Git stores no socket, but configs name the tag.
pub const GENERAL: [&str; 8] = [
    "binary",
    "directory",
    "executable",
    "file",
    "non-executable",
    "socket",
    "symlink",
    "text",
];

/// The formats that come in both kinds, each of which is the first tag of its extensions.
pub const TEXT_OR_BINARY: [&str; 2] = ["plist", "ppm"];

#[derive(Clone, Copy)]
pub struct Table(&'static str);

impl Table {
    pub fn entries(self) -> impl Iterator<Item = (&'static str, Tags)> {
        self.0.split(';').flat_map(|entry| {
            let (keys, tags) = entry.split_once('=').unwrap_or((entry, entry));
            keys.split_ascii_whitespace()
                .map(|key| (key, tags.trim_ascii()))
        })
    }
}

pub const EXTENSIONS: Table = Table(concat!(
    // Compiled languages
    "c; cc cpp cxx c++ ccm cppm cxxm c++m ipp ixx tpp = c++; h = c c++ header; hh hpp hxx = c++ header;
    inl = inl c++; ino = ino c++; m = objective-c; mm = objective-c++ c++; cu cuh = cuda;
    s asm = asm; rs = rust; go; zig; nim nims = nim; nimble; cr = crystal; vala; swift; dart; gleam;
    java; aj = aspectj; kt kts = kotlin; scala sc = scala; sbt = sbt scala; groovy gradle = groovy;
    clj cljc = clojure; cljs = clojure clojurescript; edn = clojure edn; cs = c#; csx = c# c#script;
    fs = f#; fsx = f# f#script; vb; hs = haskell; lhs = literate-haskell; chs = c2hs; ml mli = ocaml;
    idr lidr = idris; lean; elm; purs = purescript; ex exs = elixir; erl hrl escript = erlang; pas = pascal;
    f f03 f08 f90 f95 = fortran; sol = solidity; hlsl hlsli = hlsl; metal; v vh = verilog;
    sv svh = system-verilog; vhd = vhdl; idl; def; inc; modulemap; swiftdeps; gyb;",
    // Scripts
    "py pyt pyw = python; pyi; pyx pxd pxi = cython; wsgi = wsgi python; tac = twisted python;
    rb rake gemspec = ruby; jbuilder = jbuilder ruby; pl pm = perl; php php4 php5 phtml = php; lua;
    luau; r; jl = julia; scm ss = scheme; gd = gdscript; magik; sas; vim; awk; m4; ipxe; robot;
    sh = shell; bash = bash shell; bats = bats bash shell; zsh = zsh shell; csh = csh shell; fish;
    nu = nushell; ps1 psd1 psm1 = powershell; bat cmd = batch; sql; xq xql xqm xqu xquery xqy = xquery;",
    // The web, and templates
    "js cjs mjs = javascript; jsx; ts cts mts = ts; tsx; coffee; vue; svelte; astro; qml; map;
    htm html = html; css; scss; sass; less; styl = stylus; ejs; erb; hbs = handlebars; jade; pug;
    j2 jinja jinja2 = jinja; njk = nunjucks; liquid; mustache; twig; vtl; zpt; gotmpl; templ;",
    // Data and configuration
    "json; json5; jsonld = json jsonld; geojson = json geojson; ipynb = json jupyter; ejson = json ejson;
    piskel = json piskel; yaml yml eyaml = yaml; yamlld = yaml yamlld;
    toml; ini; cfg cnf conf = text; properties = java-properties; env = dotenv; csv; tsv; cson; cue;
    jsonnet libsonnet = jsonnet; hcl; tf tfvars = terraform; nix; pp = puppet; sls = salt; cylc;
    proto; textproto txtpb = textproto; thrift; avsc = avro-schema; graphql; prisma; yang; mib; dbc;
    wkt; ics = icalendar; pem crt key = pem; beancount; feature = gherkin; lr = lektor; plist; apinotes;
    lektorproject = ini lektorproject; txsprofile = ini txsprofile; dtd; ",
    // XML
    "xml; xsd = xml xsd; xsl xslt = xml xsl; xhtml = xml html xhtml; svg = xml image svg;
    rng = xml relax-ng; wsdl = xml wsdl; kml = xml kml; gpx = xml gpx; xaml = xml xaml;
    xlf xliff = xml xliff; resx = xml resx; urdf = xml urdf; xacro = xml urdf xacro; yin = xml yin;
    zcml = xml zcml; inx = xml inx; vdx; mscx = xml musescore;
    props targets = xml msbuild; csproj = xml msbuild csproj; fsproj = xml msbuild fsproj;
    vbproj = xml msbuild vbproj; vcxproj = xml msbuild vcxproj; pyproj = xml msbuild pyproj;
    wixproj = xml wixproj; slnx = xml msbuild slnx; wxi = xml wxi; wxl = xml wxl; wxs = xml wxs;
    pom = xml pom;",
    // Xcode and Lazarus
    "pbxproj = xcodebuild; xcconfig = xcodebuild xcconfig; xcscheme = xml xcodebuild xcscheme;
    xcworkspacedata = xml xcodebuild xcworkspacedata; xctestplan = json xcodebuild xctestplan;
    xcprivacy = plist xcodebuild xcprivacy; xcsettings = plist xcodebuild xcsettings;
    entitlements = plist entitlements; lpi = xml lazarus; lpr = pascal lazarus;
    lfm = lazarus lazarus-form;",
    // Building
    "mk make = makefile; cmake; bzl bazel = bazel; bb bbappend bbclass = bitbake; gyp gypi = gyp python;
    scons; meson; spec; sln; manifest; jenkins jenkinsfile = groovy jenkins;",
    // Prose
    "txt = plain-text; md markdown = markdown; mdx; myst; qmd = quarto; rst; adoc asciidoc = asciidoc;
    tex sty = tex; bib; ngdoc; po pot = pofile; puml plantuml = plantuml; diff patch = diff;",
    // Binary formats
    "png = binary image png; jpg jpeg = binary image jpeg; gif = binary image gif; ico = binary icon;
    bmp = binary image bitmap; webp = binary image webp; avif = binary image avif; icns = binary icns;
    tif tiff = binary image tiff; ppm = ppm image; eps = binary eps; fits = binary fits;
    ai = binary adobe-illustrator; pdf = binary pdf; swf = binary swf; wav = binary audio wav;
    ttf = binary ttf; otf = binary otf; eot = binary eot; woff = binary woff; woff2 = binary woff2;
    zip = binary zip; jar war ear = binary zip jar; whl = binary zip wheel; ggb = binary zip ggb;
    mscz = binary zip musescore; pyz pyzw = binary pyz; tar = binary tar; gz tgz = binary gzip;
    bz2 = binary bzip2; bz3 = binary bzip3; asar = binary asar; p12 = binary p12; exe dll so mo = binary;",
));

pub const NAMES: Table = Table(
    "Dockerfile Containerfile = dockerfile; Makefile makefile GNUmakefile = makefile;
    CMakeLists.txt = cmake; meson.build = meson; meson.options meson_options.txt = meson meson-options;
    BUILD WORKSPACE copy.bara.sky = bazel; bblayers.conf bitbake.conf = bitbake;
    .bazelrc = bazelrc; SConstruct SConscript SCsub = scons; wscript = python;
    Jenkinsfile = groovy jenkins; Tiltfile = tiltfile; PKGBUILD = alpm bash pkgbuild shell;
    Cargo.toml = toml cargo; Cargo.lock = toml cargo-lock; go.mod = go-mod; go.sum = go-sum;
    pom.xml = xml pom; Gemfile Rakefile Vagrantfile Brewfile Fastfile config.ru = ruby;
    Gemfile.lock = gemfile-lock; rebar.config sys.config sys.config.src = erlang; pyproject.toml = toml pyproject;
    Pipfile = toml; Pipfile.lock = json pipfile-lock; poetry.lock = toml poetry-lock;
    uv.lock = toml uv-lock; setup.cfg = ini; pylintrc = ini pylintrc; .flake8 = ini flake8;
    .coveragerc = ini coveragerc; .isort.cfg = ini isort; .pypirc = ini pypirc; .pdbrc = python pdbrc;
    .codespellrc = ini codespellrc; .gitlint = ini gitlint; .hgrc = ini hgrc; .sqlfluff .rstcheck.cfg = ini;
    .gitconfig = ini gitconfig; .gitignore = gitignore; .gitattributes = gitattributes;
    .gitmodules = gitmodules; .mailmap = mailmap; .editorconfig = editorconfig;
    .dockerignore = dockerignore; .npmignore = npmignore; .prettierignore = gitignore prettierignore;
    .browserslistrc = browserslistrc; .babelrc = json babelrc; .bowerrc = json bowerrc;
    .csslintrc = json csslintrc; .jshintrc = json jshintrc; .mention-bot = json mention-bot;
    .clang-format .clang-tidy .ansible-lint = yaml; .yamllint = yaml yamllint; .salt-lint = yaml salt-lint;
    .bashrc .bash_profile .bash_aliases .envrc direnvrc = bash shell; .cshrc = csh shell;
    .profile = shell;
    .zshrc .zshenv .zprofile .zlogin .zlogout = zsh shell;
    README LICENSE COPYING NOTICE AUTHORS CHANGELOG CONTRIBUTING MAINTAINERS NEWS PATENTS = plain-text;",
);

pub const INTERPRETERS: Table = Table(
    "sh = sh shell; ash = ash shell; dash = dash shell; bash = bash shell; bats = bats bash shell;
    ksh = ksh shell; zsh = zsh shell; csh = csh shell; tcsh = tcsh shell; cbsd = cbsd shell;
    python; python2 = python python2; python3 = python python3; node nodejs = javascript; ruby; perl;
    php; php7 = php php7; php8 = php php8; escript = erlang; awk; expect; nu nushell = nushell;",
);
