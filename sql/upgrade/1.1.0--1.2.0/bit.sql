-- Operator classes for bit strings. The type is the server's, but the operators lie beside vector.

CREATE FUNCTION @extschema@.flash_hnsw_hamming_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;

CREATE FUNCTION @extschema@.flash_hnsw_jaccard_metric(internal) RETURNS integer
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;

CREATE FUNCTION @extschema@.flash_hnsw_bit_format(internal) RETURNS integer
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;

CREATE FUNCTION @extschema@.flash_hnsw_set_format(internal) RETURNS integer
	AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE PARALLEL SAFE;

CREATE OPERATOR CLASS @extschema@.bit_hamming_ops
	FOR TYPE bit USING flash_hnsw AS
	OPERATOR 1 @typeschema@.<~> (bit, bit) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 @typeschema@.hamming_distance(bit, bit),
	FUNCTION 2 (bit) @extschema@.flash_hnsw_hamming_metric(internal),
	FUNCTION 3 (bit) @extschema@.flash_hnsw_bit_format(internal);

CREATE OPERATOR CLASS @extschema@.bit_jaccard_ops
	FOR TYPE bit USING flash_hnsw AS
	OPERATOR 1 @typeschema@.<%> (bit, bit) FOR ORDER BY pg_catalog.float_ops,
	FUNCTION 1 @typeschema@.jaccard_distance(bit, bit),
	FUNCTION 2 (bit) @extschema@.flash_hnsw_jaccard_metric(internal),
	FUNCTION 3 (bit) @extschema@.flash_hnsw_set_format(internal);
