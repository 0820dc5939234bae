# `make site` builds the manual into site/. The menu follows docs/index.md; see scripts/site_hooks.py.
site_name: irsexp
site_description: Monte Carlo simulation of wireless networks with a reconfigurable intelligent surface (RIS, IRS)
strict: true
use_directory_urls: false # so that a relative address means the same in a plain file and in the site

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the theme's fonts would come from another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Switch to dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Switch to light }
extra:
  generator: false
extra_css: [site.css]
extra_javascript: [site.js]

plugins:
  - search:
      separator: '[\s\-_.,:=()\[\]`"/]+'
hooks: [scripts/site_hooks.py]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.arithmatex: { generic: true, smart_dollar: true }
  - pymdownx.highlight
  - pymdownx.superfences
