#include "core/train/train.h"

#include <math.h>
#include <string.h>

#include "core/base/arithmetic.h"
#include "core/base/host.h"
#include "core/coding/factors.h"
#include "core/train/pca.h"
#include "core/train/trial.h"

/* A shorter code finds the nearest row but not the nearest ten; a longer one slows every hop. */
#define MIN_CHOSEN_SUBSPACES 32
#define MAX_CHOSEN_SUBSPACES 128

/* Four bits spread over more components than this say too little about each. */
#define MAX_CHOSEN_SUBSPACE_DIMS 6

/* A code of half the length is chosen if it keeps this share of comparisons. */
#define SUFFICIENT_AGREEMENT 0.8F

/*
 * Neighbours are nearer in the table than in the sample, so the variance that a code leaves out
 * matters more than a trial shows. All of it is worth this much agreement. Without that, chance can
 * drop a fifth of the variance, and queries then take half as many hops again.
 */
#define VARIANCE_WORTH 0.12F

/* That holds up to this share. What lies beyond it is too thinly spread to be given any bits. */
#define ENOUGH_VARIANCE 0.9F

/* One more component for each subspace slows encoding, so it has to gain this much agreement. */
#define COMPONENT_COST 0.004F

/* Rounds of k-means. The error falls by less than a thousandth in each further one. */
#define FINAL_ITERATIONS 10

/*
 * Rows get direction codes from this hubness on. Evenly spread embeddings and descriptors have up
 * to 2.7 and gain nothing from them; the token embeddings of language models have 3 to 80.
 */
#define MAX_PLAIN_HUBNESS 3

/*
 * Training looks at one row in so many of a small table, but at no fewer than the minimum. With
 * more, it takes longer than the rest of the build; with fewer, centroids are placed by chance.
 */
#define TABLE_ROWS_PER_SAMPLED 8
#define MIN_SAMPLED_ROWS 1024

/* A sample is asked for one component in so many of its rows. Further ones would be its noise. */
#define SAMPLED_ROWS_PER_COMPONENT 3

/* An outline needs no more components than hold this share of the variance. */
#define OUTLINE_VARIANCE 0.97F

/* Nor more than a code's leading ones, unless those are few: codes choose among what it finds. */
#define FEW_OUTLINE_COMPONENTS 128

typedef struct Choice
{
	FlashShape shape;
	float agreement;
	float merit;
} Choice;

int
flash_useful_subspaces(int dimensions)
{
	int subspaces = FLASH_ROUND_UP(dimensions / 4, FLASH_SUBSPACE_UNIT);

	return FLASH_CLAMP(subspaces, MIN_CHOSEN_SUBSPACES, MAX_CHOSEN_SUBSPACES);
}

static int
most_subspaces(FlashCodeRoom room)
{
	return room.subspaces ? room.subspaces : room.most;
}

static int
most_components(const FlashTraining *training, FlashCodeRoom room)
{
	int useful = FLASH_MIN(most_subspaces(room) * MAX_CHOSEN_SUBSPACE_DIMS, FLASH_MAX_COMPONENTS);

	return training->components ? training->components : FLASH_MIN(useful, training->dimensions);
}

size_t
flash_training_model_size(const FlashTraining *training)
{
	FlashModelHeader header = {.coordinates = flash_space_coordinates(training->dimensions)};
	size_t largest = 0;

	for (header.coding = 0; header.coding < FLASH_CODINGS; header.coding++)
	{
		FlashCodeRoom room = training->codes[header.coding];

		header.components = most_components(training, room);
		for (header.subspaces = most_subspaces(room); header.subspaces > 0;
			 header.subspaces -= room.subspaces ? room.subspaces : FLASH_SUBSPACE_UNIT)
		{
			size_t size = flash_codings[header.coding]->model_size(
				&header, flash_code_bytes(header.coding, header.subspaces));

			largest = FLASH_MAX(largest, size);
		}
	}
	return largest;
}

static bool
improve(Choice *best, const FlashTrial *trial, FlashShape shape)
{
	float agreement = flash_trial_run(trial, shape);
	float kept = FLASH_MIN(flash_trial_variance_kept(trial, shape.components), ENOUGH_VARIANCE);
	float merit = agreement + VARIANCE_WORTH * kept -
				  COMPONENT_COST * (float) shape.components / (float) shape.subspaces;

	if (merit <= best->merit)
		return false;
	*best = (Choice){shape, agreement, merit};
	return true;
}

/*
 * Dealing suits a steep spectrum and rotating a flat one. Whichever wins at a middling width is
 * then given more components, or else fewer, for as long as that helps.
 *
 * Components that hold only noise are left out. A rotation would spread coding error into them, and
 * a query's inner product would multiply it by however far the rows lie from the origin.
 *
 * Direction codes keep all others. A trial would favour fewer, but it does not see that whatever
 * they leave out of a hub misleads every query.
 */
static Choice
choose_components(const FlashTraining *training, const FlashTrial *trial, int subspaces)
{
	int most = FLASH_MIN(trial->rank, subspaces * MAX_CHOSEN_SUBSPACE_DIMS);
	int start = trial->directions ? most : FLASH_MIN(most, subspaces * 3);
	Choice best = {.merit = -INFINITY};

	if (training->components)
		start = training->components;
	improve(&best, trial, (FlashShape){subspaces, start, true});
	if (start >= subspaces)
		improve(&best, trial, (FlashShape){subspaces, start, false});
	if (training->components || trial->directions)
		return best;

	for (FlashShape shape = best.shape; shape.components < most;)
	{
		shape.components = FLASH_MIN(shape.components + subspaces, most);
		if (!improve(&best, trial, shape))
			break;
	}
	for (FlashShape shape = best.shape; shape.components <= start && shape.components > subspaces;)
	{
		shape.components = (shape.components - 1) / subspaces * subspaces;
		if (!improve(&best, trial, shape))
			break;
	}
	return best;
}

/* Half the code makes a smaller index and a faster build, and is enough for a steep spectrum. */
static FlashShape
choose_shape(const FlashTraining *training, FlashCodeRoom room, const FlashTrial *trial)
{
	int half = FLASH_ROUND_UP(room.most / 2, FLASH_SUBSPACE_UNIT);

	if (room.subspaces == 0 && half >= MIN_CHOSEN_SUBSPACES &&
		flash_trial_variance_kept(trial, FLASH_MIN(2 * half, trial->components)) > 0.8F)
	{
		Choice shorter = choose_components(training, trial, half);

		if (shorter.agreement >= SUFFICIENT_AGREEMENT)
			return shorter.shape;
	}
	return choose_components(training, trial, most_subspaces(room)).shape;
}

/* Arranging is linear, so arranging the basis gives the matrix that projects and arranges. */
static void
fill_projection(FlashWeights *projection, FlashShape shape, const float *basis)
{
	int coordinates = projection->columns;
	int length = 2 * flash_codeword_bytes(shape.subspaces) *
				 FLASH_DIVIDE_UP(shape.components, shape.subspaces);
	float *columns = flash_shape_arrange(shape, basis, coordinates, 1, coordinates);
	float row[FLASH_MAX_COORDINATES];

	for (int r = 0; r < length; r++)
	{
		for (size_t j = 0; j < (size_t) coordinates; j++)
			row[j] = columns[j * length + r];
		flash_weights_set_row(projection, r, row);
	}
	flash_free(columns);
}

/* The leading components, rotated as for a code with one in each subspace. */
static void
fill_outline_basis(FlashOutlineBasis *outline, const FlashTrial *trial, const float *basis,
				   const FlashModelHeader *header)
{
	int leading = flash_leading_components(header->subspaces);
	int useful = FLASH_CLAMP(leading, FEW_OUTLINE_COMPONENTS, FLASH_MAX_OUTLINE_WIDTH);
	int components = FLASH_MIN(trial->rank, useful);
	int width = FLASH_ROUND_UP(components, 32);
	FlashWeights projection;

	while (width > 32 && flash_trial_variance_kept(trial, width - 32) > OUTLINE_VARIANCE)
		width -= 32;
	outline->width = width;
	outline->is_shared = header->rotated && width == leading && header->components >= width;
	if (outline->is_shared)
		return;
	flash_weights_attach(&projection, outline->weights, width, header->coordinates);
	fill_projection(&projection, (FlashShape){width, FLASH_MIN(components, width), true}, basis);
}

static void
fill_codebook(FlashModel *model, FlashShape shape, const FlashTrial *trial)
{
	FlashModelHeader *header = model->header;
	float *arranged = flash_shape_arrange(shape, trial->scores, trial->rows, trial->components, 1);
	float scale;

	flash_codebook_train(&model->codebook, arranged, trial->rows, FINAL_ITERATIONS);
	scale = flash_codebook_sdt(&model->codebook, model->sdt);
	header->sdt_scale = scale;
	if (model->methods->factor_bytes > 0)
		flash_pad_table(model->sdt, model->code_bytes, FLASH_CENTROIDS * FLASH_CENTROIDS);
	header->agreement = flash_trial_agreement(trial, &model->codebook, arranged);
	header->spacing = sqrtf(scale * flash_trial_spacing(trial, shape.components));
	header->variance_kept = flash_trial_variance_kept(trial, shape.components);
	flash_free(arranged);
}

static int
sampled_rows(const FlashTraining *training)
{
	uint64_t rows = training->rows > 0 ? training->rows / TABLE_ROWS_PER_SAMPLED : INT32_MAX;

	return (int) FLASH_CLAMP(rows, MIN_SAMPLED_ROWS, INT32_MAX);
}

/*
 * The one place that chooses a coding. Hubs can be as rare as one row in a thousand, so the whole
 * sample is searched for them.
 */
static FlashCoding
choose_coding(const FlashTraining *training, FlashSample *sample)
{
	for (FlashCoding coding = 0; coding < FLASH_CODINGS; coding++)
		if (flash_codings[coding]->of_bits && training->codes[coding].most > 0)
			return coding;
	if (training->crowded)
		return FLASH_CODING_OFFSET;
	if (training->codes[FLASH_CODING_PLAIN].most == 0 ||
		(training->codes[FLASH_CODING_DIRECTION].most > 0 &&
		 flash_sample_hubness(sample) > MAX_PLAIN_HUBNESS))
		return FLASH_CODING_DIRECTION;
	return FLASH_CODING_PLAIN;
}

/*
 * The shape is chosen by trial on the sample's principal components, since no rule gives it for
 * every spectrum. `image` has its coding and unit, and room for flash_training_model_size().
 * Returns false if the libraries gave a wrong result.
 */
static bool
train_codebook(const FlashTraining *training, FlashSample *sample, FlashModelHeader *image)
{
	FlashCodeRoom room = training->codes[image->coding];
	int components = most_components(training, room);
	float *basis;
	int rank;
	FlashTrial trial;
	FlashShape shape;
	FlashModel model;

	sample->directions = flash_codings[image->coding]->of_directions;
	sample->count = FLASH_MIN(sample->count, sampled_rows(training));
	if (training->components == 0)
		components = FLASH_MIN(components, sampled_rows(training) / SAMPLED_ROWS_PER_COMPONENT);
	basis = flash_pca(sample, components, &rank);
	if (basis == NULL)
		return false;
	flash_trial_init(&trial, sample, basis, components, rank);
	shape = choose_shape(training, room, &trial);
	image->subspaces = shape.subspaces;
	image->components = shape.components;
	image->rotated = shape.rotated;
	flash_model_attach(&model, image);
	memset(image + 1, 0, model.size - sizeof(*image));
	fill_codebook(&model, shape, &trial);
	if (training->outline_basis != NULL)
		fill_outline_basis(training->outline_basis, &trial, basis, image);
	flash_trial_free(&trial);
	fill_projection(&model.projection, shape, basis);
	flash_free(basis);
	return true;
}

bool
flash_train(const FlashTraining *training, const FlashKernels *kernels,
			const FlashSketchArray *sketches, const FlashPoint *centre, FlashModelHeader *image)
{
	FlashSample sample;
	bool trained = true;

	flash_sample_init(&sample, sketches, kernels);
	*image = (FlashModelHeader){
		.coordinates = sketches->format.coordinates,
		.centre_norm = centre->norm,
		.unit = sample.unit,
		.coding = choose_coding(training, &sample),
	};
	if (flash_codings[image->coding]->fix_shape != NULL)
		flash_codings[image->coding]->fix_shape(image, training->codes[image->coding].most);
	else
		trained = train_codebook(training, &sample, image);
	FLASH_ASSERT(flash_model_size(image) <= flash_training_model_size(training));
	memcpy(image + 1, centre->direction, sizeof(float) * image->coordinates);
	flash_sample_free(&sample);
	return trained;
}
