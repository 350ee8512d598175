site_name: erp-lightning
site_description: Train, explain and deploy ERP decoders for people they have never seen
use_directory_urls: false # so that site/index.html opens without a server
hooks: [tools/reference.py]
extra_css: [site.css]

theme:
  name: material
  font: false # web fonts would come from the network
  palette: {primary: white}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\d)' # so that h_freq finds data.preprocessing.h_freq
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              warnings: false # a subclass of Configurable gets its signature only when it is imported
            docstring_section_style: list
            extensions: [tools/reference.py]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_attribute_values: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - Tutorials:
      - From recordings to a figure: tutorial-report.md
      - A decoder that spells: tutorial-speller.md
      - A model of your own: tutorial-model.md
  - How to:
      - Read your own recordings: your-data.md
      - Use public datasets: datasets.md
      - Simulate data: simulation.md
      - Write an experiment: experiments.md
      - Preprocess: preprocessing.md
      - Choose a model: choosing-a-model.md
      - Decode over time: time-resolved.md
      - Export, decode and stream: deploy.md
      - Personalize a decoder: personalize.md
      - Run a speller: speller.md
      - Estimate ERPs: estimation.md
      - Track and sweep: sweeps.md
      - Speed up and scale: scaling.md
      - Work in Python: python.md
      - Work with other tools: other-tools.md
      - Contribute: contributing.md
  - Explanations:
      - Protocols and scores: protocols.md
      - The report: report.md
      - Checks: checks.md
      - Models: models.md
      - ERP-XTTN: erp-xttn.md
      - prototype_match: prototype-match.md
      - Results: results.md
      - Architecture: architecture.md
  - Reference:
      - Commands: reference-commands.md
      - Experiment keys: reference-keys.md
      - Datasets, protocols and models: reference-classes.md
      - Python API: reference-python.md
      - Stored formats: formats.md
      - Glossary: glossary.md
      - Citations: citations.md
