#include "postgres.h"

#include "access/reloptions.h"
#include "utils/rel.h"

#include "core/coding/model.h"
#include "core/graph/node.h"
#include "core/search/search.h"
#include "pg/catalog/options.h"

static const FlashOptions default_options = {
	.m = 16,
	.ef_construction = 64,
	.graph = FLASH_GRAPH_HNSW,
	.layout = FLASH_AUTO,
	.coding = FLASH_AUTO,
	.builder = FLASH_BUILDER_AUTO,
	.target_recall = 0.97,
	.tau = -1,
	.retrain = true,
};

static relopt_enum_elt_def graph_names[] = {
	{"hnsw", FLASH_GRAPH_HNSW},
	{"nsg", FLASH_GRAPH_NSG},
	{"taumg", FLASH_GRAPH_TAUMG},
	{NULL, 0},
};

static relopt_enum_elt_def layout_names[] = {
	{"fast", FLASH_LAYOUT_FAST},
	{"compact", FLASH_LAYOUT_COMPACT},
	{"auto", FLASH_AUTO},
	{NULL, 0},
};

static relopt_enum_elt_def coding_names[] = {
	{"plain", FLASH_CODING_PLAIN},
	{"direction", FLASH_CODING_DIRECTION},
	{"offset", FLASH_CODING_OFFSET},
	{"auto", FLASH_AUTO},
	{NULL, 0},
};

static relopt_enum_elt_def builder_names[] = {
	{"auto", FLASH_BUILDER_AUTO},
	{"partitions", FLASH_BUILDER_PARTITIONS},
	{"insertion", FLASH_BUILDER_INSERTION},
	{NULL, 0},
};

static relopt_kind options_kind;

/* Each user of an option takes a copy first, so none needs to lock out readers or writers. */
void
flash_define_options(void)
{
	const FlashOptions *defaults = &default_options;
	const LOCKMODE lock = ShareUpdateExclusiveLock;

	options_kind = add_reloption_kind();
	add_int_reloption(options_kind, "m", "Half the most neighbours that a node has", defaults->m, 2,
					  FLASH_MAX_NEIGHBOURS / 2, lock);
	add_int_reloption(options_kind, "ef_construction", "Candidates for a new node's neighbours",
					  defaults->ef_construction, 4, 1024, lock);
	add_int_reloption(options_kind, "subspaces", "Four-bit codewords in a code", 0, 1,
					  FLASH_MAX_SUBSPACES, lock);
	add_int_reloption(options_kind, "pca_dims", "Principal components that a code covers", 0, 1,
					  FLASH_MAX_COMPONENTS, lock);
	add_int_reloption(options_kind, "ef_search", "Search width, in place of the measured one", 0, 0,
					  FLASH_MAX_EF_SEARCH, lock);
	add_enum_reloption(options_kind, "graph", "Kind of graph", graph_names, defaults->graph,
					   "Valid values are \"hnsw\", \"nsg\", and \"taumg\".", lock);
	add_enum_reloption(options_kind, "layout", "Whether nodes hold their neighbours' codes",
					   layout_names, defaults->layout,
					   "Valid values are \"auto\", \"fast\", and \"compact\".", lock);
	add_enum_reloption(
		options_kind, "coding", "How codes stand for rows", coding_names, defaults->coding,
		"Valid values are \"auto\", \"plain\", \"direction\", and \"offset\".", lock);
	add_enum_reloption(options_kind, "builder", "How a build finds neighbours", builder_names,
					   defaults->builder,
					   "Valid values are \"auto\", \"partitions\", and \"insertion\".", lock);
	add_real_reloption(options_kind, "target_recall", "Recall@10 to measure the search width for",
					   defaults->target_recall, 0.5, 1, lock);
	add_real_reloption(options_kind, "tau", "Slack of tau-MG, in distances between near rows",
					   defaults->tau, 0, 1, lock);
	add_bool_reloption(options_kind, "retrain", "Train again when the rows outgrow the model",
					   defaults->retrain, lock);
	add_bool_reloption(options_kind, "rewrite_order",
					   "Serve more forms of query, whose answers become approximate",
					   defaults->rewrite_order, lock);
}

bytea *
flash_parse_options(Datum reloptions, bool validate)
{
	static const relopt_parse_elt fields[] = {
		{.optname = "m", RELOPT_TYPE_INT, offsetof(FlashOptions, m)},
		{.optname = "ef_construction", RELOPT_TYPE_INT, offsetof(FlashOptions, ef_construction)},
		{.optname = "subspaces", RELOPT_TYPE_INT, offsetof(FlashOptions, subspaces)},
		{.optname = "pca_dims", RELOPT_TYPE_INT, offsetof(FlashOptions, pca_dims)},
		{.optname = "ef_search", RELOPT_TYPE_INT, offsetof(FlashOptions, ef_search)},
		{.optname = "graph", RELOPT_TYPE_ENUM, offsetof(FlashOptions, graph)},
		{.optname = "layout", RELOPT_TYPE_ENUM, offsetof(FlashOptions, layout)},
		{.optname = "coding", RELOPT_TYPE_ENUM, offsetof(FlashOptions, coding)},
		{.optname = "builder", RELOPT_TYPE_ENUM, offsetof(FlashOptions, builder)},
		{.optname = "target_recall", RELOPT_TYPE_REAL, offsetof(FlashOptions, target_recall)},
		{.optname = "tau", RELOPT_TYPE_REAL, offsetof(FlashOptions, tau)},
		{.optname = "retrain", RELOPT_TYPE_BOOL, offsetof(FlashOptions, retrain)},
		{.optname = "rewrite_order", RELOPT_TYPE_BOOL, offsetof(FlashOptions, rewrite_order)},
	};
	FlashOptions *options = build_reloptions(reloptions, validate, options_kind,
											 sizeof(FlashOptions), fields, lengthof(fields));

	if (validate && options != NULL && options->tau >= 0 && options->graph != FLASH_GRAPH_TAUMG)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("option \"tau\" does not apply to graph \"%s\"",
					   flash_graph_name(options->graph)),
				errhint("Add graph = 'taumg', or leave tau out."));
	return (bytea *) options;
}

FlashOptions
flash_index_options(Relation index)
{
	return index->rd_options ? *(FlashOptions *) index->rd_options : default_options;
}

const char *
flash_graph_name(FlashGraphKind graph)
{
	return graph_names[graph].string_val;
}

const char *
flash_layout_name(FlashLayoutKind layout)
{
	return layout_names[layout].string_val;
}
