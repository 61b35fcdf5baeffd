"""The facts of a JSON Schema. References are followed, since their names are private."""

_BOUNDS = {
    "low": ("minimum", "exclusiveMinimum", "minLength", "minItems"),
    "high": ("maximum", "exclusiveMaximum", "maxLength", "maxItems"),
}


def schema_facts(path, schemas, definitions, way):
    """Of a value that fits any of `schemas`. `way` is "takes" or "gives"."""
    options = [option for each in schemas for option in _options(each, definitions)]
    fact = {way: sorted({word for each in options for word in _words(each)})}
    for bound, keys in _BOUNDS.items() if way == "takes" else ():
        if values := [each[key] for each in options for key in keys if key in each]:
            fact[bound] = values[0]
    facts = {path: fact}
    records = [each for each in options if "properties" in each]
    for name in dict.fromkeys(name for each in records for name in each["properties"]):
        fields = [each["properties"][name] for each in records if name in each["properties"]]
        facts |= schema_facts(f"{path} {name}", fields, definitions, way)
        if all(name in each.get("required", ()) for each in records):
            facts[f"{path} {name}"]["required" if way == "takes" else "always"] = True
        elif way == "takes" and "default" in fields[0]:
            facts[f"{path} {name}"]["default"] = fields[0]["default"]
    for word, key in (("[]", "items"), ("[]", "prefixItems"), ("*", "additionalProperties")):
        inner = [each[key] for each in options if isinstance(each.get(key), dict | list)]
        inner = [one for each in inner for one in (each if isinstance(each, list) else [each])]
        if inner:
            facts |= schema_facts(f"{path} {word}", inner, definitions, way)
    return facts


def _options(schema, definitions):
    if "$ref" in schema:
        own = _options(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    else:
        own = [] if "anyOf" in schema else [schema]
    return own + [one for each in schema.get("anyOf", ()) for one in _options(each, definitions)]


def _words(schema):
    if "enum" in schema:
        return ["null" if value is None else f"={value}" for value in schema["enum"]]
    return [schema.get("type", "any")]
