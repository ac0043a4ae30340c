version: v2
modules:
  - path: protos
lint:
  use:
    - STANDARD
    - COMMENTS
  except:
    # An enum value's name says what it is; the ones that need more have a comment.
    - COMMENT_ENUM_VALUE
breaking:
  use:
    - FILE
