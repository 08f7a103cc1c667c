#include "postgres.h"

#include "utils/rel.h"

#include "pg/build/training.h"

/* Fewer make regions costly to assign; more, and a region no longer stays in the CPU's cache. */
#define ROWS_PER_REGION 4096

void
flash_report_no_algebra(int level, Relation index, const char *reason)
{
	ereport(
		level, errcode(ERRCODE_UNDEFINED_FILE),
		errmsg("index \"%s\" cannot be trained without OpenBLAS and LAPACKE",
			   RelationGetRelationName(index)),
		errdetail_internal("%s", reason),
		errhint(
			"Install the packages libopenblas0 and liblapacke on the server, or Homebrew's openblas."));
}

static void
attach_model(FlashBuild *build)
{
	flash_model_attach(&build->model, build->image);
	build->computer = flash_distance_computer(&build->model, build->kernels);
	build->layout = flash_layout_for(build->spec, &build->model);
	build->bare = flash_bare_layout_for(build->spec, &build->model);
}

static void
train(FlashBuild *build, const FlashRows *rows)
{
	FlashTraining training = flash_training_for(build->spec);
	FlashEncoder encoder;
	uint8 *codes;

	memset(build->outline_basis, 0, flash_outline_basis_size(build->space.coordinates));
	training.outline_basis = build->outline_basis;
	training.rows = rows->total;
	if (!flash_train(&training, build->kernels, &rows->sample, &build->centre, build->image))
		ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
				errmsg("could not find the principal components for index \"%s\"",
					   RelationGetRelationName(build->index)),
				errdetail("OpenBLAS or LAPACK returned a wrong result."),
				errhint("Update OpenBLAS, or set OPENBLAS_CORETYPE in the server's environment."));
	attach_model(build);

	codes = palloc((size_t) rows->sample.count * build->model.own_code_bytes);
	flash_encoder_init(&encoder, &build->model, build->kernels);
	flash_encode(&encoder, &rows->sample, codes);
	flash_regions_train(build->regions, &build->computer, codes, rows->sample.count,
						(int) (rows->total / ROWS_PER_REGION));
	flash_encoder_free(&encoder);
	pfree(codes);
}

void
flash_build_train(FlashBuild *build, const FlashRows *rows, FlashTuner *tuner)
{
	if (flash_is_leader(&build->participant))
		train(build, rows);
	flash_find_truths(build, rows, tuner);
	attach_model(build);
}
